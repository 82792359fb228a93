"""The files of a folder, as text."""

import hashlib
import textwrap
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, get_type_hints

import jinja2
import numpy as np

from freqguard.emit.bundle import Bundle
from freqguard.frozen_0_1_0 import literals
from freqguard.frozen_0_1_0.plan import UNPROVED, Plan, make_plan
from freqguard.frozen_0_1_0.precision import FLOAT64, FORMATS
from freqguard.frozen_0_1_0.tables import Constants, Tuning
from freqguard.frozen_0_1_0.vectors import known_answers

_GUARD_FILES = ("guards.h", "guards.c", "selftest.c", "example.c", "CMakeLists.txt", "README.md")
_SUPERVISOR_FILES = ("supervisor.h", "supervisor.c", "supervisor_selftest.c")


class _Constant(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    text: str
    about: str


def render(bundle: Bundle, tuning: Tuning | None) -> tuple[dict[str, str], dict[str, Any]]:
    """File name to text, and the manifest's operation counts."""
    manifest = bundle.manifest
    plan = make_plan(bundle.certificate, len(manifest.states), FORMATS[manifest.precision])
    context = {
        "name": manifest.name,
        "digest": bundle.digest,
        "states": manifest.states,
        "proved": manifest.proved,
        "precision": manifest.precision,
        "suffix": "f" if manifest.precision == "float32" else "",
        "supervised": tuning is not None,
        "tuning": tuning,
        "unproved": UNPROVED,
        "plan": plan,
        "answers": [known_answers(guard, plan.precision) for guard in plan.guards],
    }
    files = {name: _filled(f"guards/{name}", context) for name in _GUARD_FILES}
    if plan.precision != FLOAT64:
        context["plan"] = make_plan(bundle.certificate, len(manifest.states), FLOAT64)
    files["guards.py"] = _jitted("guards/guards.py", context)
    if tuning is not None:
        context["constants"] = _constants(tuning.constants, manifest.precision)
        files |= {name: _filled(f"supervisor/{name}", context) for name in _SUPERVISOR_FILES}
        context["constants"] = _constants(tuning.constants, "python")
        files["supervisor.py"] = _jitted("supervisor/supervisor.py", context)
    return files, _operations(plan)


def _operations(plan: Plan) -> dict[str, dict[str, int]]:
    counts = {}
    for guard in plan.guards:
        kernels = [table.kernel for table in guard.tables]
        counts[guard.name] = {
            "multiplications": sum(kernel.operations[0] for kernel in kernels),
            "additions": sum(kernel.operations[1] for kernel in kernels),
            "comparisons": 2 * len(guard.box) + 2 * len(kernels) - 1,
            "terms": sum(len(kernel.scheme.monomials) for kernel in kernels),
            "bands": len(guard.bands),
        }
    return counts


def _constants(constants: Constants, target: literals.Target) -> list[_Constant]:
    found = []
    for name, hint in get_type_hints(Constants, include_extras=True).items():
        value = getattr(constants, name)
        array = np.array(value)
        kind = "int" if array.dtype.kind == "i" else "real"
        text = (_integers if kind == "int" else literals.initialiser)(value, target)
        found.append(_Constant(name.upper(), kind, array.shape, text, hint.__metadata__[0]))
    return found


def _integers(value: Any, target: literals.Target) -> str:
    if isinstance(value, int):
        return str(value)
    opening, closing = "[]" if target == "python" else "{}"
    return opening + ", ".join(_integers(item, target) for item in value) + closing


def _filled(file: str, context: dict[str, Any]) -> str:
    return _environment().get_template(f"{file}.j2").render(context)


def _jitted(file: str, context: dict[str, Any]) -> str:
    text = _filled(file, context | {"identity": "\0"})
    return text.replace("\0", hashlib.sha256(text.encode()).hexdigest()[:16])


def _wrap(text: str, prefix: str = "", hanging: int = 0) -> str:
    indents: dict[str, Any] = {
        "initial_indent": prefix,
        "subsequent_indent": prefix + " " * hanging,
    }
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False, **indents)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    names = ("literal", "literal_lines", "initialiser", "comment", "python_string", "markdown")
    environment.filters.update({name: getattr(literals, name) for name in names}, wrap=_wrap)
    return environment
