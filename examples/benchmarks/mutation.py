"""Disables each branch of the supervisor's logic in turn, and checks that a test then fails.

A mutant has the test of one `if` or conditional expression replaced by True or by False, or one
operand of an `and` or an `or` left out. The tests are those that run the logic as plain Python.
A test marked "saves time" only skips work that would change nothing, so it is not made True.
"""

import argparse
import ast
import os
import re
import signal
from collections.abc import Iterator
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from freqguard.emit.supervisor import files

TESTS = Path(__file__).resolve().parents[2] / "tests" / "emit" / "supervisor"


def mutants(text: str) -> Iterator[tuple[str, str]]:
    """What was changed, and the whole logic with that change."""
    tree, lines = ast.parse(text), text.splitlines()
    for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
        for node in ast.walk(function):
            if isinstance(node, ast.If | ast.IfExp):
                test = node.test
                saves_time = lines[node.lineno - 1].endswith("# saves time")
                for value in (False,) if saves_time else (False, True):
                    node.test = ast.Constant(value)
                    yield f"{function.name}: {ast.unparse(test)} is {value}", ast.unparse(tree)
                node.test = test
            elif isinstance(node, ast.BoolOp):
                for place, operand in enumerate(node.values):
                    node.values[place] = ast.Constant(isinstance(node.op, ast.And))
                    yield f"{function.name}: without {ast.unparse(operand)}", ast.unparse(tree)
                    node.values[place] = operand


class MutationRun:
    """A pytest plugin. Each mutant gets a forked process, which stops at the first failure."""

    def __init__(self, chosen: list[tuple[str, str]]):
        self.chosen, self.survivors = chosen, list[str]()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        items = [item for item in session.items if "logic" in item.fixturenames]
        if not _all_pass(items):
            pytest.exit("the tests fail with no mutation", 1)
        sources = {f"test_{name}": files.part_text(name) for name in files.LOGIC_FILES}
        for change, logic in self.chosen:
            heading = f"def {change.partition(':')[0]}("
            items.sort(key=lambda item: heading not in sources.get(item.path.stem, ""))
            if (child := os.fork()) == 0:
                files.logic_text = lambda logic=logic: logic
                signal.alarm(120)  # a mutant may never leave support
                os._exit(not _all_pass(items))
            if os.waitpid(child, 0)[1] == 0:
                self.survivors.append(change)
        return True


def _all_pass(items: list[pytest.Item]) -> bool:
    for item, following in zip(items, [*items[1:], None], strict=True):
        if any(report.failed for report in runtestprotocol(item, False, following)):
            return False
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the first three mutants")
    parser.add_argument("--only", default="", help="a pattern for the mutants' descriptions")
    arguments = parser.parse_args()
    chosen = [m for m in mutants(files.logic_text()) if re.search(arguments.only, m[0])]
    run = MutationRun(chosen[: 3 if arguments.quick else None])
    if pytest.main([str(TESTS), "-qq", "--tb=no", "-p", "no:cacheprovider"], [run]):
        raise SystemExit(1)
    print("| Mutants | Caught by a test |\n|---|---|")
    print(f"| {len(run.chosen)} | {len(run.chosen) - len(run.survivors)} |")
    for change in run.survivors:
        print(f"Survived: {change}")
    raise SystemExit(bool(run.survivors))


if __name__ == "__main__":
    main()
