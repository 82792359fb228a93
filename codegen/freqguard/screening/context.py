"""What every input of a run is screened with: the output folder, and the user's options."""

from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Literal

from freqguard.case import Case, case_from_table
from freqguard.emit.bundle import read_manifest
from freqguard.emit.loading import load_generated
from freqguard.emit.stored import stored_deadband_hz, stored_supervisor, widest_name
from freqguard.errors import InputError
from freqguard.screening.options import Options
from freqguard.screening.recordings.usage import Policy
from freqguard.screening.results import Limits

_THRESHOLD_SHARE = 0.4  # of the limit
_WIDEST_THRESHOLD_HZ = 0.2  # the edge of the widest usual operating band


@dataclass(frozen=True)
class Context:
    """Small enough to send to a worker, which loads the code from the same folder."""

    folder: Path
    name: str
    states: tuple[str, ...]
    guards: tuple[str, ...]
    certificate: str
    case: Case | None
    limits: Limits | None
    band: int | None  # of inertia; None where the guards of every band must agree
    options: Options
    policies: tuple[Policy, ...]
    filter_s: float  # on the derivative in a command

    def generated(self, part: Literal["guards", "supervisor"]) -> ModuleType:
        if self.certificate != load_generated(self.folder, "guards").CERTIFICATE:
            raise InputError(f"{self.folder}: holds other guards than when screening began")
        return load_generated(self.folder, part, direct=part == "supervisor")


def read_context(folder: Path, options: Options) -> Context:
    manifest = read_manifest(folder)
    states = tuple(state.name for state in manifest.states)
    guards = load_generated(folder, "guards")
    if states != guards.STATES:
        raise InputError(f"{folder}: guards.py does not match manifest.json; generate it again")
    origin = str(folder / "manifest.json")
    case = case_from_table(manifest.case, origin) if manifest.case else None
    if case:
        load_generated(folder, "supervisor", direct=True)
    names = tuple(f"B_d{mode}" for mode in range(1, guards.MODES + 1)) if case else ("B",)
    limits = limits_of(case, options.threshold_hz) if case else None
    where, band, digest = folder.resolve(), _band(case, options.inertia_s), guards.CERTIFICATE
    facts = stored_supervisor(folder)
    policies = _policies(stored_deadband_hz(folder), options.deadbands_hz) if case else ()
    filter_s = facts.filter_s if facts else 0.0
    return Context(
        where, manifest.name, states, names, digest, case, limits, band, options, policies, filter_s
    )


def _policies(widest_hz: float | None, asked_hz: tuple[float, ...]) -> tuple[Policy, ...]:
    widest = [Policy(widest_name(widest_hz), widest_hz)] if widest_hz else []
    asked = (Policy(f"deadband {hz:g} Hz", hz) for hz in dict.fromkeys(map(float, asked_hz)))
    return (Policy("supervisor", None), *widest, *asked)


def limits_of(case: Case, threshold_hz: float | None) -> Limits:
    nominal, safety = case.grid.nominal_hz, case.safety

    def threshold(limit_hz: float) -> float:
        # Never wider than the limit, or a crossing could pass for no event.
        usual = min(_THRESHOLD_SHARE * limit_hz, _WIDEST_THRESHOLD_HZ)
        return min(threshold_hz or usual, limit_hz - 1e-6)

    # A quarter of the time in which the design loss would reach the limit, up to the 500 ms
    # over which grid codes measure a rate.
    fall_hz_s = safety.loss_pu * nominal / (2 * case.grid.inertia_s)
    window_s = min(0.5, max(0.1, round(safety.below_hz / fall_hz_s / 4, 1)))
    return Limits(
        nominal_hz=nominal,
        lower_hz=round(nominal - safety.below_hz, 9),
        upper_hz=round(nominal + safety.above_hz, 9),
        event_below_hz=round(nominal - threshold(safety.below_hz), 9),
        event_above_hz=round(nominal + threshold(safety.above_hz), 9),
        rate_window_s=window_s,
        offset_hz=safety.offset_hz,
    )


def _band(case: Case | None, inertia_s: float | None) -> int | None:
    if inertia_s is None:
        return None
    if case is None:
        raise InputError("a folder written by 'prove' has no inertia to set")
    holding = [n for n, (low, high) in enumerate(case.grid.bands) if low <= inertia_s <= high]
    if not holding:
        low, high = case.grid.inertia_s, case.grid.inertia_max_s
        proved = f"{low!r} s only" if low == high else f"{low:g} to {high:g} s"
        raise InputError(f"the guards are proved for an inertia of {proved}, not {inertia_s:g} s")
    return holding[-1] if case.grid.inertia_bands > 1 else None
