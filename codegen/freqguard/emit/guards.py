"""The guards' files: C, Python, the self-test, and what a user needs to build them."""

import re

from freqguard.emit.bundle import Bundle
from freqguard.emit.plan import UNPROVED, GuardPlan, Plan, PolynomialTable, make_plan
from freqguard.emit.precision import FLOAT64, FORMATS
from freqguard.emit.rendering import render, render_jitted
from freqguard.emit.vectors import known_answers
from freqguard.errors import InputError

_C_SOURCES = ("guards.h", "guards.c", "kernels.inc", "selftest.c", "example.c")
_C_FILES = (*_C_SOURCES, "CMakeLists.txt", "README.md")
GUARD_FILES = (*_C_FILES, "guards.py")


def render_guards(bundle: Bundle) -> dict[str, str]:
    """File name to text. The same bundle gives the same bytes on every machine."""
    manifest = bundle.manifest
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", manifest.name):
        raise InputError(f"manifest.json: name: {manifest.name!r} cannot start a C identifier")
    plan = _plan(bundle)
    context = {
        "bundle": bundle,
        "name": manifest.name,
        "states": manifest.states,
        "proved": manifest.proved,
        "supervised": bundle.supervisor is not None,
        "precision": manifest.precision,
        "unproved": UNPROVED,
        "plan": plan,
        "models": _about_models(plan.bands, len(manifest.corners)),
        "answers": [known_answers(guard, plan.precision) for guard in plan.guards],
    }
    files = {name: render(f"guards/{name}.j2", **context) for name in _C_FILES}
    if plan.precision != FLOAT64:
        context["plan"] = make_plan(bundle.certificate, len(manifest.states), FLOAT64)
    return files | {"guards.py": render_jitted("guards/guards.py.j2", **context)}


def _about_models(models: int, corners: int) -> str:
    if models == 1:
        return "This folder has one model, so `band` is 0."
    order = "one for each band of inertia, from the lowest up"
    if corners > 1:
        order = (
            "corner by corner of the case's ranges (see manifest.json), then by band of inertia. "
            f"If you know the band b, take the largest value over b + {models // corners}*k, for "
            f"k from 0 to {corners - 1}: one corner alone does not cover the case"
        )
    return f"There are {models} models: {order}. A mode's own function is the largest over all."


def operation_counts(bundle: Bundle) -> dict[str, dict[str, int]]:
    """The work in one call of each guard, over all its models. A fused operation counts as both."""
    return {guard.name: _counts(guard) for guard in _plan(bundle).guards}


def _counts(guard: GuardPlan) -> dict[str, int]:
    kernels = [table.kernel for table in guard.tables if isinstance(table, PolynomialTable)]
    rows = [row for table in guard.tables if table.is_polytope for row in table.rows]
    faces, weights = len(rows), sum(len(row) - 1 for row in rows)
    counts = {
        "multiplications": sum(kernel.operations[0] for kernel in kernels) + weights,
        "additions": sum(kernel.operations[1] for kernel in kernels) + weights,
        "comparisons": 2 * len(guard.box) + 2 * len(kernels) + faces - 1,
        "terms": sum(len(kernel.scheme.monomials) for kernel in kernels) + weights + faces,
        "bands": len(guard.bands),
    }
    return counts | {"faces": faces} if faces else counts


def _plan(bundle: Bundle) -> Plan:
    manifest = bundle.manifest
    return make_plan(bundle.certificate, len(manifest.states), FORMATS[manifest.precision])
