"""The supervisor's files: C, Python and a self-test."""

from typing import Any, NamedTuple, get_type_hints

import numpy as np

from freqguard.design.supervisor_tables import Constants, SupervisorTables
from freqguard.emit.bundle import Bundle
from freqguard.emit.literals import Target, initialiser
from freqguard.emit.rendering import render, render_jitted
from freqguard.emit.supervisor.state import FLAGS, members
from freqguard.emit.supervisor.translate import Translator
from freqguard.files.shipped import shipped

_PUBLIC = ("init", "step", "set_inertia", "power", "loss_pu")


class _Constant(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    text: str
    about: str


def render_supervisor(bundle: Bundle, fitted: SupervisorTables) -> dict[str, str]:
    name, precision = bundle.manifest.name, bundle.manifest.precision
    logic = (shipped("templates") / "supervisor" / "logic.py.in").read_text(encoding="utf-8")
    suffix = "f" if precision == "float32" else ""
    context = {
        "bundle": bundle,
        "name": name,
        "precision": precision,
        "fitted": fitted,
        "members": members(fitted.constants),
        "flags": [(flag, 1 << bit, about) for bit, (flag, about) in enumerate(FLAGS.items())],
    }
    c_context = context | {
        "constants": _constants(fitted.constants, precision),
        "logic": Translator(logic, name, suffix, _PUBLIC).text(),
    }
    files = {
        file: render(f"supervisor/{file}.j2", **c_context)
        for file in ("supervisor.h", "supervisor.c", "supervisor_selftest.c")
    }
    context |= {"constants": _constants(fitted.constants, "python"), "logic": logic}
    return files | {"supervisor.py": render_jitted("supervisor/supervisor.py.j2", **context)}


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
