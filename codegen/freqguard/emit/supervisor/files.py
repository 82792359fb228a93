"""The supervisor's files: C, Python and a self-test."""

from typing import Any, NamedTuple, get_type_hints

import numpy as np

from freqguard.emit.bundle import Bundle
from freqguard.emit.literals import Target, initialiser
from freqguard.emit.rendering import render, render_jitted
from freqguard.emit.supervisor.translate import Translator
from freqguard.emit.supervisor.tuning import Constants, Tuning
from freqguard.files.shipped import shipped

_PUBLIC = ("init", "step", "set_inertia", "power", "loss_pu")

# Bit 0 first. Each one but the last puts the supervisor in support.
FLAGS = {
    "BAD_FREQUENCY": "this frequency reading cannot be true, and was not used",
    "BAD_ROTOR": "this rotor speed cannot be true, and was not used",
    "WARMING_UP": "it started, or readings resumed, in the middle of an event",
    "BEYOND_DESIGN": "the loss looks larger than the one proved for",
    "INERTIA_OUT_OF_RANGE": "the inertia last set is not covered; if too low, it stays in support",
}


class _Member(NamedTuple):
    name: str
    kind: str  # "real" or "int"
    length: int  # 0 for a scalar
    about: str


class _Constant(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    text: str
    about: str


def render_supervisor(bundle: Bundle, tuning: Tuning) -> dict[str, str]:
    name, precision = bundle.manifest.name, bundle.manifest.precision
    logic = (shipped("templates") / "supervisor" / "logic.py.in").read_text(encoding="utf-8")
    suffix = "f" if precision == "float32" else ""
    context = {
        "bundle": bundle,
        "name": name,
        "precision": precision,
        "tuning": tuning,
        "members": _members(tuning.constants),
        "flags": [(flag, 1 << bit, about) for bit, (flag, about) in enumerate(FLAGS.items())],
    }
    c_context = context | {
        "constants": _constants(tuning.constants, precision),
        "logic": Translator(logic, name, suffix, _PUBLIC).text(),
    }
    files = {
        file: render(f"supervisor/{file}.j2", **c_context)
        for file in ("supervisor.h", "supervisor.c", "supervisor_selftest.c")
    }
    context |= {"constants": _constants(tuning.constants, "python"), "logic": logic}
    return files | {"supervisor.py": render_jitted("supervisor/supervisor.py.j2", **context)}


def _members(constants: Constants) -> list[_Member]:
    states, estimates = constants.states, constants.estimates
    return [
        _Member("x", "real", estimates, "the estimates: first the guards' states, in their order"),
        _Member("carry", "real", estimates, "what rounding took from each"),
        _Member("scratch", "real", estimates, "their changes within a step"),
        _Member("watched", "real", states, "the states as seen from the side at risk"),
        _Member("probe", "real", states, "a guard's argument"),
        _Member("drift", "real", 0, "the next frequency, but for the loss"),
        _Member("previous_rotor", "real", 0, "the rotor's speed, from the reading before"),
        _Member("margin", "real", 0, "minus the value of the guard last relied on"),
        _Member("missed", "int", 2, "bad readings in a row, for each channel"),
        _Member("mode", "int", 0, "last returned"),
        _Member("acting", "int", 0, "the mode in effect, after the latency"),
        _Member("pending", "int", 0, "samples until those two agree"),
        _Member("age", "int", 0, "samples since the last switch"),
        _Member("blind", "int", 0, "samples of warm-up left"),
        _Member("by_own_guard", "int", 0, "which of the two reasons to stay last held"),
        _Member("candidate", "int", 0, "which lower mode is being tried"),
        _Member("streak", "int", 0, "samples for which it has looked good"),
        _Member("refusals", "int", 0, "of the first lower mode"),
        _Member("first_band", "int", 0, "the bands that the inertia may be in"),
        _Member("last_band", "int", 0, "the last of them"),
        _Member("inertia_too_low", "int", 0, "or not a number"),
        _Member("flags", "int", 0, "of the last step"),
    ]


def _constants(constants: Constants, target: Target) -> list[_Constant]:
    found = []
    for name, hint in get_type_hints(Constants, include_extras=True).items():
        value = getattr(constants, name)
        array = np.array(value)
        kind = "int" if array.dtype.kind == "i" else "real"
        text = _integers(value, target) if kind == "int" else initialiser(value, target)
        found.append(_Constant(name.upper(), kind, array.shape, text, hint.__metadata__[0]))
    return found


def _integers(value: Any, target: Target) -> str:
    if isinstance(value, int):
        return str(value)
    opening, closing = "[]" if target == "python" else "{}"
    return opening + ", ".join(_integers(item, target) for item in value) + closing
