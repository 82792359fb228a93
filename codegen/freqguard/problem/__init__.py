"""Problem files: any polynomial system with its sets, read and validated. Needs no solver."""

from freqguard.problem.reading import load_problem, problem_from_table
from freqguard.problem.schema import Problem, problem_system, problem_to_table
from freqguard.problem.symbolic import problem_from_expressions
from freqguard.problem.wording import GUARD, Wording, claim_in_words, statement

__all__ = [
    "GUARD",
    "Problem",
    "Wording",
    "claim_in_words",
    "load_problem",
    "problem_from_expressions",
    "problem_from_table",
    "problem_system",
    "problem_to_table",
    "statement",
]
