"""Several guards at once, one process for each."""

from collections.abc import Mapping
from functools import partial

from loky import BrokenProcessPool, cpu_count

from freqguard.errors import NoProofError
from freqguard.processes import in_processes
from freqguard.progress import progress_bar
from freqguard.synthesis.linear.search import Found, find_guard
from freqguard.synthesis.linear.task import Task

_MOST_WORKERS = 6  # each may take a gigabyte


def find_guards(tasks: Mapping[str, Task]) -> dict[str, Found]:
    """Raises NoProofError, with the task's name, as soon as one fails."""
    largest_first = sorted(tasks, key=lambda name: -tasks[name].variables)
    calls = {name: partial(_solve, name, tasks[name]) for name in largest_first}
    found = {}
    try:
        with (
            progress_bar("proving guards", len(tasks), "guard") as bar,
            in_processes(calls, min(cpu_count(), _MOST_WORKERS)) as solved,
        ):
            for name, guard in solved:
                found[name] = guard
                bar.update()
    except BrokenProcessPool:
        raise NoProofError("a solver's process died, perhaps for lack of memory") from None
    return found


def _solve(name: str, task: Task) -> Found:
    try:
        return find_guard(task)
    except NoProofError as error:
        raise NoProofError(f"{name}: {error}") from None
