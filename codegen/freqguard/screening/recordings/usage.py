"""How often and how long each policy gives support in a replay, and the energy it delivers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from freqguard.case import Case
from freqguard.screening.results import Floats, Usage

YEAR_S = 365.25 * 86400
SEPARATE_S = 10.0  # an entry sooner than this after support belongs to the same activation
_PLAUSIBLE = 0.05  # of nominal: generators disconnect further out, so such a reading is ignored
_BRIDGED_S = 1.0  # for so long, the last plausible reading stands in for it
_FILTER_MEMORY = 20  # time constants


@dataclass(frozen=True)
class Policy:
    name: str
    deadband_hz: float | None  # None for the supervisor


class _Account:
    def __init__(self, policy: Policy) -> None:
        self.policy = policy
        self.activations = self.entries = self.steps = 0
        self.energy_pu_s, self.last_step = 0.0, -math.inf  # the last in support
        self.sources: Floats | None = None  # their states; None at rest


class Ledger:
    """Follows the supervisor and each fixed deadband through the same readings."""

    def __init__(self, case: Case, policies: Sequence[Policy], filter_s: float) -> None:
        self._case, self._filter_s, self._sample_s = case, filter_s, case.supervisor.sample_s
        self._accounts = [_Account(policy) for policy in policies]
        widths = (policy.deadband_hz for policy in policies if policy.deadband_hz is not None)
        self.narrowest_hz = min(widths, default=math.inf)
        self.recorded_s = 0.0
        self.restart()

    def restart(self) -> None:
        self._lead = np.empty(0)  # the latest deviations, from which the rate is filtered
        for account in self._accounts:
            account.sources = None

    def add(self, first: int, frequency_hz: Floats, supervised: NDArray[np.int8]) -> None:
        """Take the readings and the supervisor's modes at each step from `first` on."""
        nominal_hz, lead = self._case.grid.nominal_hz, len(self._lead)
        deviation = np.concatenate([self._lead, frequency_hz - nominal_hz])
        memory_s = _FILTER_MEMORY * self._filter_s + _BRIDGED_S
        self._lead, size = deviation[-math.ceil(memory_s / self._sample_s) :], np.abs(deviation)
        if not (plausible := size < _PLAUSIBLE * nominal_hz).all():
            places = np.arange(1, len(size) + 1)
            latest = np.maximum.accumulate(places * plausible)
            latest *= (places - latest) * self._sample_s <= _BRIDGED_S
            deviation, size = np.append(0, deviation)[latest], np.where(plausible, size, 0)
        for account in self._accounts:
            modes, width_hz = supervised, account.policy.deadband_hz
            if width_hz is not None:
                outside = size[lead:] > width_hz + 1e-9
                modes = 1 + outside.view(np.int8) * np.int8(self._case.supervisor.support - 1)
            if (steps := first + np.flatnonzero(modes != 1)).size:
                pauses = np.abs(np.diff(steps, prepend=account.last_step))
                account.entries += int((pauses > 1).sum())
                account.activations += int((pauses * self._sample_s > SEPARATE_S).sum())
                account.steps, account.last_step = account.steps + len(steps), steps[-1]
            if steps.size or account.sources is not None:
                from freqguard.screening.recordings.energy import lend  # slow to import

                energy, account.sources = lend(
                    self._case, self._filter_s, deviation, modes, account.sources
                )
                account.energy_pu_s += energy

    def usage(self) -> tuple[Usage, ...]:
        if not self.recorded_s:
            return ()
        totals = (
            (a.activations, a.entries, a.steps * self._sample_s, a.energy_pu_s)
            for a in self._accounts
        )
        return tuple(
            _usage(account.policy, self.recorded_s, *total, self._case.grid.base_mva)
            for account, total in zip(self._accounts, totals, strict=True)
        )


def pooled(usages: Sequence[Sequence[Usage]], base_mva: float | None) -> tuple[Usage, ...]:
    """Each policy's totals over several columns."""
    return tuple(
        _usage(
            Policy(own[0].policy, own[0].deadband_hz),
            sum(each.recorded_s for each in own),
            sum(each.activations for each in own),
            sum(each.entries for each in own),
            sum(each.support_s for each in own),
            sum(each.energy_lent_pu_s for each in own),
            base_mva,
        )
        for own in zip(*filter(None, usages), strict=True)
    )


def _usage(
    policy: Policy,
    recorded_s: float,
    activations: int,
    entries: int,
    support_s: float,
    energy_pu_s: float,
    base_mva: float | None,
) -> Usage:
    def yearly(amount: float) -> float:
        return float(f"{amount * YEAR_S / recorded_s:.4g}")

    energy_pu_s = float(f"{energy_pu_s:.5g}")
    return Usage(
        policy=policy.name,
        deadband_hz=policy.deadband_hz,
        recorded_s=round(float(recorded_s), 3),
        activations=activations,
        entries=entries,
        support_s=round(support_s, 6),
        energy_lent_pu_s=energy_pu_s,
        activations_per_year=yearly(activations),
        support_hours_per_year=yearly(support_s / 3600),
        energy_lent_pu_s_per_year=yearly(energy_pu_s),
        energy_lent_mwh_per_year=base_mva and yearly(energy_pu_s * base_mva / 3600),
    )


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def usage_table(usages: Sequence[Usage]) -> Sequence[tuple[str, ...]]:
    """A header, and a row for each policy."""

    unit = "pu s" if usages[0].energy_lent_mwh_per_year is None else "MWh"
    header = ("policy", "activations", "entries", "activations a year", "hours in support a year")
    return [(*header, f"energy given a year ({unit})")] + [
        (
            each.policy,
            f"{each.activations:,}",
            f"{each.entries:,}",
            _figure(each.activations_per_year),
            _figure(each.support_hours_per_year),
            _figure(each.energy_lent_mwh_per_year or each.energy_lent_pu_s_per_year),
        )
        for each in usages
    ]


def basis(supervisor: Usage, columns: int, interpolated: bool) -> Iterator[str]:
    """What the yearly figures rest on."""
    from scipy.special import gammaincinv

    scale, days = YEAR_S / supervisor.recorded_s, supervisor.recorded_s / 86400
    span = f"{days:.3g} days" if days >= 2 else f"{24 * days:.3g} hours"
    span = span if days >= 1 / 12 else f"{1440 * days:.3g} minutes"
    yield (
        f"The yearly figures are those of {span} of readings"
        + f" in {columns} columns, each taken as a site of its own," * (columns > 1)
        + f" times {_figure(scale)}. They hold only if the rest of the year is alike"
        + (", which a recording chosen for its event is not." if days < 2 else ".")
    )
    most = _figure(gammaincinv(supervisor.activations + 1, 0.95) * scale)
    yield (
        "Large losses are rare. If the supervisor's activations come at random, "
        f"{supervisor.activations:,} in that time means under {most} a year, at 95% confidence."
    )
    yield (
        "Support does not move the recorded frequency, which overstates time and energy for every "
        "policy. Energy is what the sources' linear models add toward nominal, at the lowest wind."
        + " Interpolated readings hide brief excursions."
        * interpolated
    )
