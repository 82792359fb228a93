"""Data flows one way: a stage imports only those before it."""

import ast
import subprocess
import sys

import freqguard

STAGES = [
    "errors",
    "arguments",
    "interrupts",
    "processes",
    "progress",
    "files",
    "linear_system",
    "case",
    "models",
    "fitting",
    "networks",
    "proof",
    "problem",
    "synthesis",
    "design",
    "search",
    "emit",
    "frozen_0_1_0",
    "verification",
    "simulation",
    "sizing",
    "screening",
    "calibration",
    "reporting",
    "jobs",
    "cli",
]
SOLVERS = {"SumOfSquares", "picos", "qics", "cvxpy", "cvxopt", "clarabel", "scs", "mosek"}
UNKNOWN_TO = {
    "case": {"numpy", "scipy", "sympy", "flint"},
    "proof": {"sympy", "case", "models", "networks"},
    "synthesis": {"case", "models", "networks"},
    "emit": {"synthesis", "models"},
    "screening": {"synthesis"},
    "cli": {"numpy", "scipy", "sympy", "flint", "numba", "polars"},
}


def imports(root):
    """(file, its stage, the stage or library that it imports), imports inside functions too."""
    package = root / "codegen" / "freqguard"
    for path in package.rglob("*.py"):
        stage = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path}: a relative import hides the stage"
                names = [f"{node.module}.{alias.name}" for alias in node.names]
            for parts in (name.split(".") for name in names if not stage.startswith("__")):
                yield path.name, stage, parts[1] if parts[0] == "freqguard" else parts[0]


def test_no_stage_imports_a_later_one(root):
    found = [(file, a, b) for file, a, b in imports(root) if b in STAGES]
    assert len(found) > 100
    assert [(file, a, b) for file, a, b in found if STAGES.index(b) > STAGES.index(a)] == []


def test_each_stage_is_ignorant_of_what_it_should_be(root):
    assert [(file, a, b) for file, a, b in imports(root) if b in UNKNOWN_TO.get(a, ())] == []
    assert {stage for _, stage, name in imports(root) if name in SOLVERS} == {"synthesis"}


def test_help_imports_no_numerical_library():
    script = (
        "import sys; from freqguard.cli import build_parser; build_parser().format_help(); "
        "print({'numpy', 'scipy', 'sympy', 'numba', 'flint', 'jinja2'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_every_public_name_is_the_function_or_error_that_it_says():
    for name in freqguard.__all__:
        assert getattr(freqguard, name).__name__ == name
        assert getattr(freqguard, name).__doc__
