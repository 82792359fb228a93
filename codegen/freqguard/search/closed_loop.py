"""The supervisor with the least allowances for which its closed loop is proved."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from freqguard.design.assurance import affordable_hz, loop_failures, obstacle, price
from freqguard.design.closed_loop import ClosedLoop, Variant
from freqguard.design.corners import Corners
from freqguard.design.entries import monitor_of
from freqguard.design.requirements import requirements
from freqguard.design.supervisor_fit import carried_by_guards, fit_supervisor
from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.design.target_states import target_states
from freqguard.design.way_back import no_way_back
from freqguard.errors import NoProofError
from freqguard.proof.certificate import EventProof, LoopProof
from freqguard.proof.loop.theorem import Pass
from freqguard.search.guards import search_guards
from freqguard.search.problems import Searched
from freqguard.search.summary import accepting
from freqguard.synthesis.linear.task import Start
from freqguard.synthesis.loop.least_allowance import Search, TooTight

_MOST_ALLOWANCE = 0.25  # of the limit


@dataclass(frozen=True)
class Assured:
    corners: Corners  # with the part of the allowance that the guards carry
    tables: SupervisorTables
    proof: LoopProof | None


def search_supervisor(
    corners: Corners, searched: SupervisorTables, start: Start
) -> tuple[Assured, Searched, tuple[str, ...]]:
    """The supervisor that the case's `assurance` asks for, its guards, and why it is not proved."""
    case = corners.case
    notes: tuple[str, ...] = ()

    def guards_for(assured: Assured) -> Searched:
        wanted = target_states(assured.corners, assured.tables.constants)
        return search_guards(assured.corners.models, wanted, start)

    if case.supervisor.assurance != "searched":
        try:
            proved = prove_loop(corners)
            found = guards_for(proved)
            if effect := price(proved.corners, proved.tables.constants, accepting(found)):
                raise NoProofError(f"with its allowance and these guards, {effect}")
            return proved, found, tuple(_lost_way_back(proved, searched, found))
        except NoProofError as error:
            if case.supervisor.assurance == "proved":
                raise NoProofError(
                    f"{case.origin}: supervisor.assurance: the closed loop cannot be proved: "
                    f'{error}. Use "searched" to accept searched allowances.'
                ) from None
            notes = (f"The supervisor's allowances are searched, not proved: {error}.",)
    unproved = Assured(corners, searched, None)
    return unproved, guards_for(unproved), notes


def _lost_way_back(proved: Assured, searched: SupervisorTables, found: Searched) -> Iterator[str]:
    def stays(tables: SupervisorTables) -> bool:
        monitor = monitor_of(tables.constants, accepting(found))
        return bool(no_way_back(proved.corners, tables.constants, monitor))

    # Where the guards carry an allowance, they do not fit the searched tables.
    carried = proved.corners.case.synthesis.allowance_hz
    if not carried and stays(proved.tables) and not stays(searched):
        yield (
            "The proof's allowance costs the way back to mode 1 on some grids. With "
            'supervisor.assurance = "searched" there is one, but no proof of the closed loop.'
        )


def prove_loop(corners: Corners) -> Assured:
    """Raises NoProofError, with the reason alone, if it cannot be proved at a fair price."""
    corners, allowances = _prepared(corners)
    events = _search(corners, allowances, weakest_only=False)
    proof = LoopProof(tuple(allowances.items()), events)
    tables = fit_supervisor(corners, allowances)
    for failure in loop_failures(corners, tables.constants, proof):
        raise NoProofError(failure)
    for row in requirements(corners.models, corners.case, sum(a.hz for a in tables.allowances)):
        if row.advice:
            raise NoProofError(f"with its allowance, {row.key} is not met")
    return Assured(corners, tables, proof)


def try_loop(corners: Corners) -> None:
    """The same for the weakest plant alone, which takes seconds and tells much."""
    _search(*_prepared(corners), weakest_only=True)


def _prepared(corners: Corners) -> tuple[Corners, dict[int, float]]:
    if reason := obstacle(corners):
        raise NoProofError(reason)
    case, allowances = corners.case, dict.fromkeys(corners.models[0].waiting, 0.0)
    if case.synthesis.allowance_hz:  # what the guards are to carry must be known before its price
        _search(corners, allowances, weakest_only=True, priced=False)
        corners, _ = carried_by_guards(corners, fit_supervisor(corners, allowances))
    return corners, allowances


def _search(
    corners: Corners, allowances: dict[int, float], weakest_only: bool, priced: bool = True
) -> tuple[EventProof, ...]:
    """Raises the allowances as far as is needed."""
    safety, constants = corners.case.safety, fit_supervisor(corners, allowances).constants
    most = dict.fromkeys(allowances, _MOST_ALLOWANCE * min(safety.below_hz, safety.above_hz))
    beyond = "too little of the limit is left"
    if priced:
        more_hz, beyond = affordable_hz(corners, constants, most[1] - allowances[1])
        most[1] = allowances[1] + more_hz
        if more_hz < corners.case.supervisor.noise_hz - allowances[1]:
            raise NoProofError(f"with an allowance for the noise alone, {beyond}")
    closed = ClosedLoop(corners, constants)
    variants = closed.variants[:1] if weakest_only else closed.variants
    try:
        return tuple(_event(closed, variants, side, allowances, most) for side in closed.sides)
    except TooTight as error:
        effect = beyond if error.mode == 1 else "too little of the limit is left"
        raise NoProofError(
            f"it needs an allowance of over {most[error.mode] * 1e3:.0f} mHz in mode "
            f"{error.mode}, and then {effect}"
        ) from None
    except ValueError as error:
        raise NoProofError(str(error)) from None


def _event(
    closed: ClosedLoop,
    variants: list[Variant],
    side: int,
    allowances: dict[int, float],
    most: dict[int, float],
) -> EventProof:
    event = closed.event(side)

    @cache
    def passes(band: int, given_up: tuple[tuple[int, float], ...]) -> list[Pass]:
        return closed.passes(side, band, {mode: event.limit - hz for mode, hz in given_up})

    search = Search(
        lambda number, given_up: passes(variants[number].band, tuple(given_up.items())),
        [*(mode for mode, _ in closed.reasons), None],
        allowances,
        most,
    )
    return search.prove([closed.loop(variant, side) for variant in variants], event)
