"""Solving a raw file's power flow in ANDES, and comparing it with the one stored in the file."""

from typing import Any

import numpy as np

from freqguard.networks.account import Account
from freqguard.networks.psse.circuit import SWING_BUS, Circuit

# A stored solution is rounded, and solved to about 0.1 MW at each bus.
_SAME_VOLTAGE_PU, _SAME_ANGLE_DEG = 0.005, 0.2
_SAME_POWER_MW, _SAME_POWER_SHARE = 1.0, 2e-4  # the share is of the generation
# Published files are often dispatched again after their last solution. Up to this share of a
# station's rating, the comparison takes the output that the stored voltages show.
_REDISPATCH = 0.02


def solve(system: Any, circuit: Circuit, account: Account) -> bool:
    """Whether it converges. A flow that differs from the file's is entered in the account."""
    scheduled = system.PV.p0.v.copy()
    if circuit.is_solved:
        if not _compare(system, circuit, account):
            return False
        system.PV.p0.v[:] = scheduled
    else:
        account.notes.append("The raw file holds no solved power flow to compare ours with.")
    if not system.PFlow.run():
        return False
    # ANDES's one slack generator has taken up what all at its bus share.
    slack = system.Slack
    extra = dict(zip(slack.bus.v, slack.p.v - slack.p0.v, strict=True))
    return not _dispatch(system, circuit, extra) or bool(system.PFlow.run())


def largest_imbalance(circuit: Circuit) -> str:
    left = circuit.surplus()
    at = max(_stored_buses(circuit), key=lambda bus: abs(left[bus]))
    power = left[at] * circuit.base_mva
    return (
        f"The stored voltages balance worst at bus {at}, "
        f"by {abs(power.real):.1f} MW and {abs(power.imag):.1f} Mvar"
    )


def _compare(system: Any, circuit: Circuit, account: Account) -> bool:
    base_mva, left = circuit.base_mva, circuit.surplus()
    generation_pu = sum(abs(each.power.real) for each in circuit.generators if each.is_on)
    same_pu = _SAME_POWER_MW / base_mva + _SAME_POWER_SHARE * generation_pu
    stale = {
        bus: -left[bus].real
        for bus, rating_mva in _ratings_mva(circuit).items()
        if abs(left[bus].real) * base_mva <= _REDISPATCH * rating_mva
        or circuit.buses[bus].kind == SWING_BUS  # whose output is a result, and not a setting
    }
    taken_pu = _dispatch(system, circuit, stale)
    if not system.PFlow.run():
        return False
    found = _voltages_apart(system, circuit)
    stored_pu = system.Slack.p0.v.sum() + sum(stale.values()) - taken_pu
    if abs((swing_pu := system.Slack.p.v.sum()) - stored_pu) > same_pu:
        swing_mw, stored_mw = swing_pu * base_mva, stored_pu * base_mva
        found.insert(0, f"the swing generator gives {swing_mw:.1f} MW, not {stored_mw:.1f}")
    if found:
        account.differences.append(
            f"The power flow differs from the one stored in the raw file: {'; '.join(found)}. "
            f"{largest_imbalance(circuit)}. If the file was edited, solve it and save it again"
        )
    elif abs(stale[worst := max(stale, key=lambda bus: abs(stale[bus]))]) > same_pu:
        account.notes.append(
            "The raw file's voltages were solved for another dispatch than its PG, by up to "
            f"{abs(stale[worst]) * base_mva:.1f} MW, at bus {worst}. PG is used, and the swing bus "
            "takes up the difference."
        )
    return True


def _voltages_apart(system: Any, circuit: Circuit) -> list[str]:
    numbers = _stored_buses(circuit)
    places = system.Bus.idx2uid(numbers)
    ours = system.Bus.v.v[places] * np.exp(1j * system.Bus.a.v[places])
    stored = np.array([circuit.buses[number].voltage for number in numbers])
    gaps = (
        (abs(abs(ours) - abs(stored)), _SAME_VOLTAGE_PU, "pu"),
        (abs(np.angle(ours / stored, deg=True)), _SAME_ANGLE_DEG, "degrees"),
    )
    return [
        f"bus {numbers[gap.argmax()]} is off by {gap.max():.2g} {unit}"
        for gap, same, unit in gaps
        if gap.max() > same
    ]


def _dispatch(system: Any, circuit: Circuit, extra_pu: dict[int, float]) -> float:
    """Shares each bus's extra output by rating. Gives the total that is not the slack's."""
    ratings, units = _ratings_mva(circuit), system.PV
    shares = [extra_pu.get(bus, 0) / ratings.get(bus, 1) for bus in units.bus.v]
    added = units.u.v * units.Sn.v * shares
    units.p0.v += added
    return float(added.sum())


def _ratings_mva(circuit: Circuit) -> dict[int, float]:
    ratings: dict[int, float] = {}
    for each in circuit.generators:
        if each.is_on:
            ratings[each.bus] = ratings.get(each.bus, 0) + each.rating_mva
    return ratings


def _stored_buses(circuit: Circuit) -> list[int]:
    return [n for n, bus in circuit.buses.items() if circuit.is_live(n) and not bus.is_star_point]
