"""What the guards of a case prove, assume and leave open, in words."""

from collections.abc import Iterator

from freqguard.design.modes import Modes
from freqguard.design.results import Statement
from freqguard.design.supervisor_tables import SupervisorTables


def guard_name(mode: int) -> str:
    return f"B_d{mode}"


def statement(modes: Modes, fitted: SupervisorTables) -> Statement:
    safety, nominal = modes.case.safety, modes.case.grid.nominal_hz
    low, high = nominal - modes.limits[1][0], nominal + modes.limits[1][1]
    floor = safety.rotor_floor_hz
    promise = (
        f"under a constant loss of {safety.loss_pu:.6g} pu, the frequency stays between "
        f"{low:.6g} and {high:.6g} Hz for all time"
        + ("." if floor is None else f", and each rotor above {floor:.6g} Hz.")
    )
    promises = {guard_name(k): f"From x, held in mode {k} {promise}" for k in modes.numbers}
    assumptions, not_proved = _assumptions(modes, fitted), _not_proved(modes, fitted)
    return Statement(_model(modes), promises, tuple(assumptions), tuple(not_proved))


def _is_first_order(modes: Modes) -> bool:
    return modes.case.first_order or any(source.model == "reduced" for source in modes.case.sources)


def _model(modes: Modes) -> str:
    case, grid = modes.case, modes.case.grid
    turbine = "first-order (SMA)" if modes.case.first_order else "full-order linearised"
    kinds = {
        "type3": f"a {turbine} type-3 turbine",
        "reduced": "a first-order (reduced) turbine",
        "battery": "a battery",
        "state_space": "a linear source",
    }
    inertia = f"H = {grid.inertia_s:.6g} s"
    if grid.inertia_max_s > grid.inertia_s:
        inertia = f"any H from {grid.inertia_s:.6g} to {grid.inertia_max_s:.6g} s"
    filter_s = case.supervisor.filter_s
    derivative = f"a derivative filter of {filter_s:g} s" if filter_s else "an ideal derivative"
    return (
        f"the linear frequency response model ({modes.size} states) of a {grid.nominal_hz:g} Hz "
        f"grid with {inertia} and a {grid.governor} governor, supported by "
        f"{' and '.join(kinds[source.model] for source in case.sources)} through {derivative}"
    )


def _assumptions(modes: Modes, fitted: SupervisorTables) -> Iterator[str]:
    safety, settings = modes.case.safety, modes.case.supervisor
    yield "The grid has one frequency, its parameters are the case's, and nothing saturates."
    if modes.plant.rotors:
        yield "The wind is steady, and each turbine starts at the case's operating point."
    yield (
        f"The supervisor covers one step of imbalance, from a loss of {safety.loss_pu:.6g} pu of "
        f"generation to a loss of {safety.surplus_pu:.6g} pu of load. That counts from nominal "
        "frequency: the imbalance behind a standing offset is part of it."
    )
    yield (
        f"It is called every {settings.sample_s:g} s, and the mode it returns takes effect "
        f"within {settings.latency_s:g} s of the sample."
    )
    yield f"The frequency meter is live, and right to within {settings.noise_hz:g} Hz."
    if fitted.constants.bands > 1:
        yield "During an event the inertia stays within one of the bands."


def _not_proved(modes: Modes, fitted: SupervisorTables) -> Iterator[str]:
    case = modes.case
    if _is_first_order(modes):
        yield (
            "NOT COVERED: the turbine's electrical and control dynamics, which a first-order model "
            "drops. A real turbine can cross the limit from a state that these guards call safe. "
            'For guards that hold on it, use model = "type3" with an order above 1.'
        )
    if case.has_dae:
        yield (
            "The nonlinear turbine is only simulated. The guards carry no allowance for it, "
            f"beyond safety.margin_hz = {case.safety.margin_hz:g}; the supervisor does."
        )
    if any(source.model == "battery" for source in case.sources):
        yield "That a battery stays within its rating is checked in floating point."
    parts = ", ".join(f"{a.cause} {a.hz * 1e3:.2f}" for a in fitted.allowances if a.hz >= 5e-6)
    yield (
        "The supervisor is argued and simulated, not proved: it asks the proved guards about an "
        f"estimated state, with the limit tightened by these allowances, in mHz: {parts}."
    )
    yield (
        "That a smaller loss is safer, and the mirror image for over-frequency, rest on the "
        "model's linearity and on its step response, which is checked in floating point. The "
        "rebound past the opposite limit after a smaller loss is only simulated."
    )
    if not fitted.filter_is_proved:
        yield (
            f"The supervisor's power command, whose {fitted.filter_s:g} s filter is not in the "
            "proved model. Set supervisor.filter_s to put one there."
        )
