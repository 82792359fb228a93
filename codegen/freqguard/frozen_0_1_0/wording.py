"""The manifest's statement, from its case's or its problem's keys."""

from collections.abc import Iterator, Mapping
from typing import Any

from freqguard.design.results import Statement
from freqguard.frozen_0_1_0.tables import Tuning

Table = Mapping[str, Any]
_PROMISES = {
    "global": "For all time, no trajectory from x reaches the unsafe set",
    "confined": "For all time, no trajectory from x leaves the domain or reaches the unsafe set",
    "until_exit": "Until it leaves the domain, no trajectory from x reaches the unsafe set",
}


def sources_of(case: Table) -> list[Table]:
    return case.get("sources") or [case["turbine"]]


def limits_of(case: Table) -> list[float]:
    """Below and above nominal, less the margin."""
    safety = case["safety"]
    sides = (safety.get(key) or safety["limit_hz"] for key in ("below_hz", "above_hz"))
    return [side - safety["margin_hz"] for side in sides]


def case_statement(case: Table, tuning: Tuning) -> Statement:
    safety, nominal, (below, above) = case["safety"], case["grid"]["nominal_hz"], limits_of(case)
    floor = safety.get("rotor_floor_hz")
    promise = (
        f"under a constant loss of {safety['loss_pu']:.6g} pu, the frequency stays between "
        f"{nominal - below:.6g} and {nominal + above:.6g} Hz for all time"
        + ("." if floor is None else f", and each rotor above {floor:.6g} Hz.")
    )
    modes = range(1, len(case["modes"]) + 1)
    promises = {f"B_d{k}": f"From x, held in mode {k} {promise}" for k in modes}
    assumptions, not_proved = _assumptions(case, tuning), _not_proved(case, tuning)
    return Statement(_model(case, tuning), promises, tuple(assumptions), tuple(not_proved))


def _model(case: Table, tuning: Tuning) -> str:
    grid, filter_s = case["grid"], case["supervisor"]["filter_s"]
    turbine = (
        "first-order (SMA)" if case["synthesis"].get("order") == 1 else "full-order linearised"
    )
    kinds = {
        "type3": f"a {turbine} type-3 turbine",
        "reduced": "a first-order (reduced) turbine",
        "battery": "a battery",
        "state_space": "a linear source",
    }
    if isinstance(grid["inertia_s"], list):
        inertia = "any H from {:.6g} to {:.6g} s".format(*grid["inertia_s"])
    else:
        inertia = f"H = {grid['inertia_s']:.6g} s"
    derivative = f"a derivative filter of {filter_s:g} s" if filter_s else "an ideal derivative"
    return (
        f"the linear frequency response model ({tuning.constants.states} states) of a "
        f"{grid['nominal_hz']:g} Hz grid with {inertia} and a {grid['governor']} governor, "
        f"supported by {' and '.join(kinds[source['model']] for source in sources_of(case))} "
        f"through {derivative}"
    )


def _assumptions(case: Table, tuning: Tuning) -> Iterator[str]:
    safety, settings = case["safety"], case["supervisor"]
    yield "The grid has one frequency, its parameters are the case's, and nothing saturates."
    if tuning.constants.has_rotor:
        yield "The wind is steady, and each turbine starts at the case's operating point."
    yield (
        f"The supervisor covers one step of imbalance, from a loss of {safety['loss_pu']:.6g} pu "
        f"of generation to a loss of {safety['surplus_pu']:.6g} pu of load. That counts from "
        "nominal frequency: the imbalance behind a standing offset is part of it."
    )
    yield (
        f"It is called every {settings['sample_s']:g} s, and the mode it returns takes effect "
        f"within {settings['latency_s']:g} s of the sample."
    )
    yield f"The frequency meter is live, and right to within {settings['noise_hz']:g} Hz."
    if tuning.constants.bands > 1:
        yield "During an event the inertia stays within one of the bands."


def _not_proved(case: Table, tuning: Tuning) -> Iterator[str]:
    models = {source["model"] for source in sources_of(case)}
    if "reduced" in models or ("type3" in models and case["synthesis"].get("order") == 1):
        yield (
            "NOT COVERED: the turbine's electrical and control dynamics, which a first-order model "
            "drops. A real turbine can cross the limit from a state that these guards call safe. "
            'For guards that hold on it, use model = "type3" with an order above 1.'
        )
    if "type3" in models:
        yield (
            "The nonlinear turbine is only simulated. The guards carry no allowance for it, "
            f"beyond safety.margin_hz = {case['safety']['margin_hz']:g}; the supervisor does."
        )
    if "battery" in models:
        yield "That a battery stays within its rating is checked in floating point."
    parts = ", ".join(f"{a.cause} {a.hz * 1e3:.2f}" for a in tuning.allowances if a.hz >= 5e-6)
    yield (
        "The supervisor is argued and simulated, not proved: it asks the proved guards about an "
        f"estimated state, with the limit tightened by these allowances, in mHz: {parts}."
    )
    yield (
        "That a smaller loss is safer, and the mirror image for over-frequency, rest on the "
        "model's linearity and on its step response, which is checked in floating point. The "
        "rebound past the opposite limit after a smaller loss is only simulated."
    )
    if not tuning.filter_is_proved:
        yield (
            f"The supervisor's power command, whose {tuning.filter_s:g} s filter is not in the "
            "proved model. Set supervisor.filter_s to put one there."
        )


def problem_statement(problem: Table, claim: str) -> Statement:
    pairs = zip(problem["states"], problem["dynamics"], strict=True)
    model = "; ".join(f"d{state}/dt = {_tidy(rate)}" for state, rate in pairs)
    promise = f"{_PROMISES[claim]}: {_union(problem['unsafe'])}."
    if problem["initial"]:
        part = " that lies in the domain" if claim == "until_exit" else ""
        promise += f" The same holds from every initial state{part}: {_union(problem['initial'])}."
    assumptions = [
        f"{name} stays between {low} and {high}, and may vary in time."
        for name, (low, high) in sorted(problem["disturbances"].items())
    ]
    if claim != "global":
        assumptions.append(f"The domain is {_union(problem['domain'])}.")
    not_proved = (
        "That a state where the guard is > 0 is unsafe: it is only not proved safe.",
        "Anything about a trajectory once it has left the domain."
        if claim == "until_exit"
        else "That trajectories stay bounded: one may run off to infinity, safely.",
    )
    return Statement(model, {"B": promise}, tuple(assumptions), not_proved)


def _union(sets: list[Any]) -> str:
    parts = sets if sets and isinstance(sets[0], list) else [sets]
    return " or ".join("{" + ", ".join(map(_inequality, part)) + "}" for part in parts)


def _inequality(text: str) -> str:
    return _tidy(text) if any(mark in text for mark in "=≥≤") else f"{_tidy(text)} >= 0"


def _tidy(text: str) -> str:
    return " ".join(text.split())
