"""A sum-of-squares polynomial for each mode, corner and band."""

from collections.abc import Mapping, Sequence

from freqguard.design.statement import guard_name
from freqguard.errors import InputError
from freqguard.proof.certificate import Guard
from freqguard.search.problems import ModeProblem, Searched, by_mode, guard_box
from freqguard.synthesis.linear import sizing
from freqguard.synthesis.linear.task import Start, Task

_BOX_REACH = 4


def polynomial_tasks(problems: Sequence[ModeProblem], start: Start) -> dict[ModeProblem, Task]:
    """Raises InputError if a program would be too large."""
    settings = problems[0].modes.case.synthesis
    return {
        problem: Task(
            problem.system,
            problem.targets,
            *_shape(problem),
            settings.solver,
            grow_from=start if settings.method == "grow" else None,
            formulation=settings.formulation,
            by_need=settings.degree is None,
        )
        for problem in problems
    }


def _shape(problem: ModeProblem) -> tuple[int, int]:
    """The guard's variables and degree."""
    modes, system = problem.modes, problem.system
    case, settings = modes.case, modes.case.synthesis
    others = modes.size - sum(map(len, modes.plant.source_indices))
    asked = None
    if settings.order and not case.first_order:
        asked = min(others + settings.order, modes.size)
    variables, degree = sizing.choose(system, problem.targets, asked, settings.degree)
    needed, fitting = asked or min(others + 1, modes.size), sizing.most_variables(system, degree)
    if needed > fitting:
        count = sizing.equations(system, needed, degree)
        advice = f"order = {fitting - others} would fit" if fitting > others else "lower the degree"
        raise InputError(
            f"{case.origin}: synthesis.{'order' if asked else 'degree'}: at degree {degree} a "
            f"guard needs {count:,} equations, and the limit is {sizing.MAX_EQUATIONS:,}; "
            f'{advice}. With guard = "polytope" there is no such limit'
        )
    return variables, degree


def search_polynomials(tasks: Mapping[ModeProblem, Task]) -> Searched:
    from freqguard.synthesis.linear.parallel import find_guards  # loads the solvers

    solved = find_guards({problem.failure: task for problem, task in tasks.items()})
    guards = tuple(
        Guard(
            guard_name(mode),
            tuple(solved[problem.failure].proof for problem in own),
            guard_box({problem: solved[problem.failure].extent for problem in own}, _BOX_REACH),
        )
        for mode, own in by_mode(list(tasks)).items()
    )
    return Searched(
        guards,
        "polynomial",
        max(task.variables for task in tasks.values()),
        max(int(found.proof.barrier.polynomial.total_degree()) for found in solved.values()),
        max(found.remainder for found in solved.values()),
    )
