"""The middle of `generate`: one search for each mode and band, and the guards made of them."""

import numpy as np

from freqguard.design.modes import Band, Modes
from freqguard.design.statement import guard_name
from freqguard.design.supervisor_tables import Constants
from freqguard.design.wanted_states import StateChooser
from freqguard.errors import InputError, NoProofError
from freqguard.proof.certificate import Guard, System
from freqguard.synthesis.linear import sizing
from freqguard.synthesis.linear.parallel import find_guards
from freqguard.synthesis.linear.search import Found
from freqguard.synthesis.linear.task import Start, Task, WantedStates
from freqguard.synthesis.sos.rounding import short
from freqguard.synthesis.values import proof_value

_BOX_REACH = 4  # times the furthest aimed state, from the equilibrium

Key = tuple[int, Band]  # a mode and a band of inertia


def require_regions(modes: Modes) -> None:
    case = modes.case
    for mode in modes.numbers:
        oracle = modes.oracle(mode, case.grid.inertia_s)
        if oracle.room.min() > 0:
            continue
        limit = int(oracle.room.argmin())
        if limit < 2:
            where = (
                f"the frequency settles at {case.grid.nominal_hz + oracle.equilibrium[0]:.4g} Hz"
            )
            advice = "Lower the loss or the droop, widen the limit"
        else:
            rotor = modes.plant.rotors[limit - 2]
            where = (
                f"the rotor settles at {rotor.speed_hz + oracle.equilibrium[rotor.index]:.4g} Hz"
            )
            advice = "Lower the mode's k_droop or safety.rotor_floor_hz"
        raise NoProofError(
            f"{case.origin}: mode {mode} has no guard: under the loss {where}, past the limit, so "
            f"no state is safe in it for all time. {advice}, or leave the mode out."
        )


def guard_tasks(modes: Modes, constants: Constants, start: Start) -> dict[Key, Task]:
    settings, tasks = modes.case.synthesis, {}
    grow_from = start if settings.method == "grow" else None
    for band in modes.case.grid.bands:
        chooser = StateChooser(modes, band, constants)
        for mode in modes.numbers:
            system, wanted = modes.system(mode, band), chooser.wanted(mode)
            variables, degree = _shape(modes, system, wanted)
            tasks[mode, band] = Task(system, wanted, variables, degree, settings.solver, grow_from)
    return tasks


def _shape(modes: Modes, system: System, wanted: WantedStates) -> tuple[int, int]:
    """The guard's variables and degree, or the refusal of a program that is too large."""
    case, settings = modes.case, modes.case.synthesis
    others = modes.size - sum(map(len, modes.plant.source_indices))
    asked = None
    if settings.order and not case.first_order:
        asked = min(others + settings.order, modes.size)
    variables, degree = sizing.choose(system, wanted, asked, settings.degree)
    needed, fitting = asked or min(others + 1, modes.size), sizing.most_variables(system, degree)
    if needed > fitting:
        count = sizing.equations(system, needed, degree)
        advice = f"order = {fitting - others} would fit" if fitting > others else "lower the degree"
        raise InputError(
            f"{case.origin}: synthesis.{'order' if asked else 'degree'}: at degree {degree} a "
            f"guard needs {count:,} equations, and the limit is {sizing.MAX_EQUATIONS:,}; {advice}"
        )
    return variables, degree


def solve_guards(modes: Modes, tasks: dict[Key, Task]) -> dict[Key, Found]:
    case = modes.case

    def label(mode: int, band: Band) -> str:
        within = f" for H from {band[0]:g} to {band[1]:g} s" if band[0] < band[1] else ""
        return f"mode {mode} has no guard{within}"

    advice = "Try a higher degree or order, more inertia bands, or the default solver and method."
    try:
        solved = find_guards({label(*key): task for key, task in tasks.items()})
    except NoProofError as error:
        raise NoProofError(f"{case.origin}: {error}. {advice}") from None
    found = {key: solved[label(*key)] for key in tasks}
    for (mode, band), guard in found.items():
        # A support guard must at least accept the point before the fault.
        support = mode == case.supervisor.support
        wanted = np.zeros((1, modes.size)) if support else tasks[mode, band].wanted.states
        if proof_value(guard.proof)(wanted).min() > 0:
            missed = "the state before the fault" if support else "any of the states it is for"
            raise NoProofError(
                f"{case.origin}: {label(mode, band)}: the best one found does not accept "
                f"{missed}, which is close to the limit. {advice}"
            )
    return found


def assemble_guard(modes: Modes, mode: int, found: dict[Key, Found]) -> Guard:
    parts = [found[mode, band] for band in modes.case.grid.bands]
    centre = modes.oracle(mode, modes.case.grid.inertia_s).equilibrium
    extent = np.max([part.extent for part in parts], axis=0)
    reach = _BOX_REACH * np.maximum(extent, 1e-3 * extent.max())
    box = tuple((short(c - r, 8), short(c + r, 8)) for c, r in zip(centre, reach, strict=True))
    return Guard(guard_name(mode), tuple(part.proof for part in parts), box)
