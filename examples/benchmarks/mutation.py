"""Disables each branch of the supervisor's logic in turn, and checks that a test then fails.

A mutant has the test of one `if` or conditional expression replaced by True or by False, or one
operand of an `and` or an `or` left out. The tests are those that run the logic as plain Python.
"""

import argparse
import ast
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

import freqguard
from freqguard.design.corners import weakest_corner
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.emit.supervisor import files

TESTS = Path(__file__).resolve().parents[2] / "tests" / "emit" / "supervisor"
PARTS = ("meter", "command", "observer", "monitor", "mode_logic", "step", "rules")


def mutants(text: str) -> Iterator[tuple[str, str]]:
    """What was changed, and the whole logic with that change."""
    tree = ast.parse(text)
    for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
        for node in ast.walk(function):
            if isinstance(node, ast.If | ast.IfExp):
                test = node.test
                for value in (True, False):
                    node.test = ast.Constant(value)
                    yield f"{function.name}: {ast.unparse(test)} is {value}", ast.unparse(tree)
                node.test = test
            elif isinstance(node, ast.BoolOp):
                for place, operand in enumerate(node.values):
                    node.values[place] = ast.Constant(isinstance(node.op, ast.And))
                    yield f"{function.name}: without {ast.unparse(operand)}", ast.unparse(tree)
                    node.values[place] = operand


def passes(text: str, first: str) -> bool:
    """In a process of its own, which shares what this one has imported and derived."""
    if (child := os.fork()) == 0:
        files.logic_text = lambda: text
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        order = sorted(PARTS, key=lambda part: part != first)
        paths = [str(TESTS / f"test_{part}.py") for part in order]
        options = ["-xq", "--tb=no", "--assert=plain", "-m", "not slow", "-p", "no:cacheprovider"]
        os._exit(pytest.main([*options, *paths]))
    return os.waitpid(child, 0)[1] == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first three mutants")
    parser.add_argument("--only", default="", help="mutants whose description has this text")
    arguments, text = parser.parse_args(), files.logic_text()
    fit_supervisor(weakest_corner(freqguard.load_case(TESTS / "cases" / "parts.toml")))
    if not passes(text, ""):
        raise SystemExit("the tests fail with no mutation")
    sources = {name: files.part_text(name) for name in files.LOGIC_FILES}
    chosen = [(change, logic) for change, logic in mutants(text) if arguments.only in change]
    chosen, survivors = chosen[: 3 if arguments.quick else None], []
    for change, logic in chosen:
        heading = f"def {change.partition(':')[0]}("
        if passes(logic, next(name for name, source in sources.items() if heading in source)):
            survivors.append(change)
            print(f"Survived: {change}", flush=True)
    print("| Mutants | Caught by a test |\n|---|---|")
    print(f"| {len(chosen)} | {len(chosen) - len(survivors)} |")
    raise SystemExit(bool(survivors))


if __name__ == "__main__":
    main()
