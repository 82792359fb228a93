"""What the guards of a case prove, assume and leave open, in words."""

import math
from collections.abc import Iterator

from freqguard.case import Case
from freqguard.design.allowances import PROVED
from freqguard.design.closed_loop import DRIFT_S, ClosedLoop
from freqguard.design.corners import Corners
from freqguard.design.modes import Modes
from freqguard.design.ranges import in_words, searched
from freqguard.design.results import Statement
from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.design.winds import largest_gust_m_s
from freqguard.models.sources import regulated

_NOTICEABLE_HZ = 5e-6
_LOOP_ASSUMPTIONS = (
    "For the closed loop's proof: at the start the grid is steady, the observer has settled and "
    "the supervisor is in mode 1. The pre-event imbalance may then drift within its bound, through "
    f"a lag of {DRIFT_S:g} s. Of the inertia's range, only the plants named are proved.",
    "Meter validation sets no reading aside, the delays are constant, and each source is given "
    "the supervisor's own power command.",
    "From the first call of support on, the reading is on the side of nominal to which the "
    "imbalance drives it. The proof ends where it is not, as when a RoCoF limit calls support "
    "while the frequency is still on the other side.",
)


def guard_name(mode: int) -> str:
    return f"B_d{mode}"


def guard_statement(corners: Corners) -> Statement:
    """What follows from the proofs alone, with nothing of the supervisor."""
    modes = corners.models[0]
    promises = {
        guard_name(k): f"From x, held in mode {k} {_promise(corners)}" for k in modes.numbers
    }
    return Statement(
        _model(corners), promises, tuple(_plant_assumptions(modes)), tuple(_uncovered(corners))
    )


def statement(corners: Corners, fitted: SupervisorTables) -> Statement:
    guards = guard_statement(corners)
    if fitted.allowances[0].cause == PROVED:
        return Statement(
            guards.model,
            guards.promises,
            (*guards.assumptions, *_supervisor_assumptions(corners.case), *_LOOP_ASSUMPTIONS),
            (*_uncovered(corners, "closed loop"), *_beyond_the_loop(fitted)),
            _loop_promise(ClosedLoop(corners, fitted.constants)),
        )
    return Statement(
        guards.model,
        guards.promises,
        (*guards.assumptions, *_supervisor_assumptions(corners.case)),
        (*guards.not_proved, *_searched(fitted)),
    )


def _promise(corners: Corners) -> str:
    case, bounds = corners.case, corners.models[0].limits[1]
    safety, nominal = case.safety, case.grid.nominal_hz
    standing = (
        f" on top of a standing offset of {safety.offset_hz:g} Hz" if safety.offset_hz else ""
    )
    floor = (
        f", and each rotor above {safety.rotor_floor_hz:.6g} Hz" if safety.rotor_floor_hz else ""
    )
    kinds = [
        kind
        for kind, name in (("power", "power_limit_pu"), ("ramp", "ramp_limit_pu_s"))
        if any(getattr(source, name) for source in case.sources)
    ]
    rate = (
        f", its mean rate over each {safety.rocof_window_s:g} s that begins then or later within "
        f"{safety.rocof_hz_s:g} Hz/s"
        if safety.rocof_hz_s
        else ""
    )
    return (
        f"under a constant loss of {safety.loss_pu:.6g} pu{standing}, the frequency stays between "
        f"{nominal - bounds[0]:.6g} and {nominal + bounds[1]:.6g} Hz for all time{rate}{floor}"
        + (f", and each command within its {' and '.join(kinds)} limit." if kinds else ".")
    )


def _is_first_order(modes: Modes) -> bool:
    return modes.case.first_order or any(source.model == "reduced" for source in modes.case.sources)


def _model(corners: Corners) -> str:
    modes, case, grid = corners.models[0], corners.case, corners.case.grid
    order = "first-order (SMA)" if case.first_order else "full-order linearised"
    sources = [
        f"a {order} {source.description}" if source.nonlinear else f"a {source.description}"
        for source in case.sources
    ]
    inertia = f"H = {grid.inertia_s:.6g} s"
    if grid.inertia_max_s > grid.inertia_s:
        inertia = f"any H from {grid.inertia_s:.6g} to {grid.inertia_max_s:.6g} s"
    filter_s = case.supervisor.filter_s
    derivative = f"a derivative filter of {filter_s:g} s" if filter_s else "an ideal derivative"
    points = [f"({in_words(point)})" for point in corners.points if point]
    where = (
        f", at {'the corner' if len(points) == 1 else 'each of the corners'} {' and '.join(points)}"
    )
    return (
        f"the linear frequency response model ({modes.size} states) of a {grid.nominal_hz:g} Hz "
        f"grid with {inertia} and a {grid.governor} governor, supported by "
        f"{' and '.join(sources)}"
        + (f" through {derivative}" if filter_s or not modes.commanded else "")
        + (where if points else "")
    )


def _plant_assumptions(modes: Modes) -> Iterator[str]:
    case, fleets = modes.case, modes.case.grid.fleets
    capped = any(fleet.reserve_pu is not None for fleet in fleets)
    yield (
        "The grid has one frequency, its parameters are the case's, and nothing saturates"
        + (" but at the limits that the case gives." if capped else ".")
    )
    if widest_hz := max(fleet.deadband_hz for fleet in fleets):
        yield (
            f"The governors' deadband, of up to {widest_hz:g} Hz, is proved as a constant that "
            "they withhold, which is exact once the frequency is below it."
        )
    if widest_hz := max(max(mode.deadband_hz) for mode in case.modes):
        yield (
            f"A mode's deadband, of up to {widest_hz:g} Hz, is proved as a constant that its "
            "droop withholds, which is exact once the frequency is below it."
        )
    for n in modes.plant.ramped():
        yield (
            f"The command to {case.source_key(n)} passes through a lag of "
            f"{case.sources[n].command_lag_s:g} s, whose output is the state d_command. The "
            "supervisor's power is that output."
        )
    if modes.plant.rotors:
        yield "Each turbine's states count from its operating point in a wind that the case gives."
    if any(map(regulated, case.sources)):
        yield "A turbine's own controller passes between its regions with no step in its power."
    if case.grid.inertia_max_s > case.grid.inertia_s:
        yield "During an event the inertia is constant. Every value in its range is proved."


def _supervisor_assumptions(case: Case) -> Iterator[str]:
    safety, settings = case.safety, case.supervisor
    start = (
        "That counts from nominal frequency: the imbalance behind a standing offset is part of it."
    )
    if safety.offset_hz:
        start = f"Before it, the frequency may stand up to {safety.offset_hz:g} Hz from nominal."
    yield (
        f"The supervisor covers an imbalance, in one step or several of one sign, of up to "
        f"{safety.loss_pu:.6g} pu of generation or {safety.surplus_pu:.6g} pu of load in all. "
        + start
    )
    yield (
        f"It is called every {settings.sample_s:g} s, and the mode it returns takes effect "
        f"within {settings.latency_s:g} s of the sample."
    )
    traits = {
        "has a first-order lag of at most {:g} s": settings.meter_time_s,
        "has a pure delay of at most {:g} s": settings.meter_delay_s,
        "repeats a reading for at most {:g} s": settings.meter_frame_s,
        "sees phase jumps of at most {:g} degrees": settings.phase_jump_deg,
    }
    listed = "".join(f", {text.format(value)}" for text, value in traits.items() if value)
    yield f"The frequency meter is live{listed}, and is right to within {settings.noise_hz:g} Hz."


def _uncovered(corners: Corners, between: str = "between corners") -> Iterator[str]:
    case = corners.case
    if _is_first_order(corners.models[0]):
        yield (
            "NOT COVERED: the turbine's electrical and control dynamics, which a first-order model "
            "drops. A real turbine can cross the limit from a state that these guards call safe. "
            "For guards that hold on it, give the turbine's own model and an order above 1."
        )
    if spans := searched(case):
        listed = ", ".join(f"{key} from {low:.4g} to {high:.4g}" for key, low, high in spans)
        yield (
            f"The guards are proved only at the corners named. The rest of the ranges ({listed}) "
            "is searched in floating point, and carried by the supervisor as its allowance "
            f"'{between}'."
        )
    if any(fleet.reserve_pu is not None for fleet in case.grid.fleets):
        yield (
            "Governors that can reach their reserve are proved with the lower response that meets "
            "it only at the limit. That a saturating governor does no worse is searched."
        )
    if case.safety.rocof_hz_s:
        yield (
            "The RoCoF limit is proved with the window worked out at each edge of the inertia "
            "bands. A window that begins before a switch is simulated, and kept by a trigger on "
            "the measured rate."
        )
    if any(getattr(source, "energy_mwh", None) for source in case.sources):
        yield "That a battery has the energy for the design event is simulated."
    if case.has_dae:
        yield (
            "The nonlinear turbine is only simulated. The guards carry no allowance for it, "
            f"beyond safety.margin_hz = {case.safety.margin_hz:g}; the supervisor does."
        )
    if any(map(regulated, case.sources)):
        yield (
            "Each region of a turbine's controller that the case's winds reach has a corner. The "
            "joins between regions and the limits on torque and pitch rate are simulated, in gusts "
            f"of up to {largest_gust_m_s(math.inf):g} m/s, and carried by the supervisor as its "
            "allowance 'linearisation and joins between regions', and while the rotor recovers "
            f"by keeping {1e3 * case.supervisor.joins_hz:.1f} mHz beyond the searched allowances."
        )
    if any(source.model == "battery" and not source.power_limit_pu for source in case.sources):
        yield "That a battery stays within its rating is checked in floating point."


def _loop_promise(closed: ClosedLoop) -> str:
    return (
        "Under this supervisor and its sampled command, the frequency never reaches a limit, "
        "through any sequence of switches, for a loss in any steps or ramps and any meter error "
        f"within its bound. That is proved on {len(closed.variants)} linear plants: at ends of the "
        "case's ranges, with the slowest and with the quickest meter and latency, and some between."
    )


def _beyond_the_loop(fitted: SupervisorTables) -> Iterator[str]:
    parts = (f"{a.cause} {a.hz * 1e3:.2f}" for a in fitted.allowances if a.hz >= _NOTICEABLE_HZ)
    yield (
        "The closed loop's proof takes the supervisor's arithmetic as exact and the plant as "
        "linear, and stays clear of the allowances for both. The limit is tightened, in mHz, by: "
        f"{', '.join(parts)}."
    )
    yield (
        "Other plants within the ranges, meter faults, a loss that shrinks, and any limit other "
        "than the frequency's, the power's and the ramp's, are only simulated in closed loop."
    )


def _searched(fitted: SupervisorTables) -> Iterator[str]:
    parts = (f"{a.cause} {a.hz * 1e3:.2f}" for a in fitted.allowances if a.hz >= _NOTICEABLE_HZ)
    yield (
        "The supervisor is argued and simulated, not proved: it asks the proved guards about an "
        f"estimated state, with the limit tightened by these allowances, in mHz: "
        f"{', '.join(parts)}."
    )
    yield (
        "Smaller losses, a loss in several steps, the sampled power command and the meter's lag "
        "are searched in floating point, and carried as allowances of those names where they cost "
        "anything. Over-frequency is the mirror image, by the model's linearity. The rebound past "
        "the opposite limit after a smaller loss is only simulated."
    )
    if not fitted.filter_is_proved:
        yield (
            f"The supervisor's power command, whose {fitted.filter_s:g} s filter is not in the "
            "proved model. Set supervisor.filter_s to put one there."
        )
