"""How many variables, and what degree, a guard can have and should have."""

from functools import cache
from math import comb

import numpy as np

from freqguard.proof.certificate import System
from freqguard.proof.conditions import fields, merged
from freqguard.synthesis.linear.task import TargetStates, corners
from freqguard.synthesis.linear.truncation import truncate

LOW_DEGREE, HIGH_DEGREE = 4, 6
FEW_VARIABLES = 4  # with so few, even the high degree takes under a second
# The solver's time grows with the cube of a condition's equations, and its memory with the square.
MAX_EQUATIONS = 5200
_COMFORTABLE_EQUATIONS = 3800
_UNNOTICED_ERROR = 0.006  # of the margin between the equilibrium and a limit
_TOLERABLE_ERROR = 0.02


def equations(system: System, variables: int, degree: int) -> int:
    """One for each monomial in each condition, and in the one that fixes the scale."""
    conditions = len(list(fields(system))) + len(list(merged(system.unsafe))) + 1
    return conditions * comb(variables + degree, degree)


def most_variables(system: System, degree: int, limit: int = MAX_EQUATIONS) -> int:
    fitting = (n for n in range(1, system.size + 1) if equations(system, n, degree) <= limit)
    return max(fitting, default=0)


def choose(
    system: System, targets: TargetStates, variables: int | None, degree: int | None
) -> tuple[int, int]:
    """Fill in whichever of the two is None. A degree filled in is the most that is worth trying."""
    affordable = most_variables(system, degree or HIGH_DEGREE, _COMFORTABLE_EQUATIONS)
    if variables is not None:
        return variables, degree or (HIGH_DEGREE if variables <= affordable else LOW_DEGREE)

    @cache
    def error(count: int) -> float:
        return truncation_error(system, targets, count)

    least = min(system.size, FEW_VARIABLES)
    most = most_variables(system, degree or LOW_DEGREE)
    needed = next((n for n in range(least, most) if error(n) < _UNNOTICED_ERROR), most)
    if needed <= affordable or degree:
        return needed, degree or HIGH_DEGREE
    best = min(range(least, affordable + 1), key=error, default=None)
    if best and error(best) < _TOLERABLE_ERROR:
        return best, HIGH_DEGREE
    return needed, LOW_DEGREE


def truncation_error(system: System, targets: TargetStates, variables: int) -> float:
    """The largest error of a model with so many variables, as a share of a limit's margin."""
    if variables >= system.size:
        return 0.0
    ends = corners(system)
    offsets = targets.states - ends[0].equilibrium
    return float(np.max(truncate(ends, offsets, variables).errors(ends, offsets)))
