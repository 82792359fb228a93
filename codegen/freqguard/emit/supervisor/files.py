"""The supervisor's files: C, Python and a self-test."""

import re
from collections import Counter
from functools import partial
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from freqguard.design.supervisor_tables import Constants, SupervisorTables
from freqguard.emit.bundle import Bundle
from freqguard.emit.literals import Target, initialiser
from freqguard.emit.rendering import render, render_jitted
from freqguard.emit.supervisor.state import FLAGS, parts
from freqguard.emit.supervisor.translate import Translator
from freqguard.files.shipped import shipped

_C_FILES = ("supervisor.h", "supervisor.c", "supervisor_kernels.inc", "supervisor_selftest.c")
SUPERVISOR_FILES = (*_C_FILES, "supervisor.py")
LOGIC_FILES = ("command", "meter", "observer", "monitor", "mode_logic", "step")
_PUBLIC_FUNCTIONS = ("init", "step", "set_inertia", "power", "loss_pu")
_PUBLIC_CONSTANTS = ("NOMINAL_HZ", "ROTOR_HZ", "SUPPORT", "SOURCES")
_FREE_REGISTERS = 20  # of a Cortex-M's 32, beside the entries of a row and its sum
_KINDS = {"b": "bool", "i": "int", "f": "real"}


class _Declared(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    about: str
    value: Any = None

    @property
    def dimensions(self) -> str:
        return "".join(f"[{length}]" for length in self.shape)


def part_text(name: str) -> str:
    return (shipped("templates") / "supervisor" / f"{name}.py.in").read_text(encoding="utf-8")


def logic_text() -> str:
    """The parts' sources, each before those that call it."""
    return "\n\n".join(map(part_text, LOGIC_FILES))


def render_supervisor(bundle: Bundle, fitted: SupervisorTables) -> dict[str, str]:
    name, precision, logic = bundle.manifest.name, bundle.manifest.precision, logic_text()
    constants = _constants(fitted.constants)
    kept = {
        part: [
            _Declared(name, kind, tuple(np.atleast_1d(length).tolist()) if length else (), about)
            for name, kind, length, about in members
        ]
        for part, members in parts(fitted.constants).items()
    }
    reals = [c.name for c in constants if c.kind == "real"]
    reals += [f".{m.name}" for members in kept.values() for m in members if m.kind == "real"]
    suffix = "f" if precision == "float32" else ""
    translator = Translator(logic, name, suffix, _PUBLIC_FUNCTIONS, reals, kept.keys() - {"State"})
    flags = [_constant(flag, 1 << bit, about) for bit, (flag, about) in enumerate(FLAGS.items())]
    defined = [*(_constant(*integer) for integer in translator.integers()), *flags, *constants]
    if twice := [name for name, count in Counter(c.name for c in defined).items() if count > 1]:
        raise ValueError(f"the supervisor defines {twice[0]} twice")
    states = ["X_" + re.sub(r"\W", "_", state.name) for state in bundle.manifest.states]
    context = {
        "bundle": bundle,
        "name": name,
        "precision": precision,
        "fitted": fitted,
        "flags": flags,
        "states": states,
        "parts": kept,
    }
    c_context = context | {
        "public": [constant for constant in constants if constant.name in _PUBLIC_CONSTANTS],
        "in_headers": {*_PUBLIC_CONSTANTS, *FLAGS},
        "constants": [constant for constant in defined if constant.name in translator.names_read],
        # A hundredth of the largest state rehearsed, and well above a float's rounding.
        "tolerance_pu": np.abs(fitted.rehearsal.governor).max(initial=0.01) / 100,
        "states": list(map(translator.local, states)),
        "kernels": _kernels(fitted.constants) if precision == "float32" else None,
        "local": translator.local,
        "spelt": partial(_spelt, target=precision),
        "logic": translator.text(),
    }
    files = {file: render(f"supervisor/{file}.j2", **c_context) for file in _C_FILES}
    context |= {"constants": constants, "spelt": partial(_spelt, target="python"), "logic": logic}
    return files | {"supervisor.py": render_jitted("supervisor/supervisor.py.j2", **context)}


def _kernels(constants: Constants) -> dict[str, Any] | None:
    """For each product, the entries that are not always 0. The vector must fit the registers."""
    if constants.states + constants.inputs > _FREE_REGISTERS:
        return None
    estimator, ahead = (np.array(table) != 0 for table in (constants.estimator, constants.ahead))
    return {
        "estimator": estimator[:, :, 1:].any(axis=(0, 1)),
        "ahead": {"first": ahead[:, 0].any(axis=0), "other": ahead.any(axis=(0, 1))},
    }


def _constants(constants: Constants) -> list[_Declared]:
    return [
        _constant(name.upper(), getattr(constants, name), hint.__metadata__[0])
        for name, hint in get_type_hints(Constants, include_extras=True).items()
    ]


def _constant(name: str, value: Any, about: str) -> _Declared:
    array = np.array(value)
    return _Declared(name, _KINDS[array.dtype.kind], array.shape, about, array)


def _spelt(value: Any, target: Target, indent: int = 0) -> str:
    """A number or a table, in C or Python."""
    array, python = np.asarray(value), target == "python"
    if array.dtype.kind == "f":
        return initialiser(array.tolist(), target, indent)
    text = str(array.tolist())
    if array.ndim > 1:
        text = "[\n" + "".join(f"    {row},\n" for row in array.tolist()) + "]"
    return text if python else text.lower().replace("[", "{").replace("]", "}")
