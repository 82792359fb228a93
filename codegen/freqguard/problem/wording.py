"""What a proof about a problem promises, in words that follow from the problem and the claim."""

from collections.abc import Mapping
from typing import NamedTuple

from freqguard.problem.schema import Problem, Set
from freqguard.proof.algebra import is_affine
from freqguard.proof.certificate import Claim

GUARD = "B"
_LASTING, _ALWAYS = "for as long as the trajectory exists", "for all time"
CLAIMS: Mapping[Claim, str] = {
    "global": f"safe {_LASTING}",
    "confined": f"safe {_LASTING}, and never leaves the domain",
    "until_exit": f"safe within the domain, until the domain is left, {_LASTING}",
}
_PROMISES: Mapping[Claim, str] = {
    "global": "For as long as it exists, no trajectory from x reaches the unsafe set",
    "confined": "For as long as it exists, no trajectory from x leaves the domain or reaches the "
    "unsafe set",
    "until_exit": "Until it leaves the domain, no trajectory from x reaches the unsafe set",
}


class Wording(NamedTuple):
    """The fields of the manifest's statement, in its order."""

    model: str
    promises: Mapping[str, str]
    assumptions: tuple[str, ...]
    not_proved: tuple[str, ...]


def claim_in_words(problem: Problem, claim: Claim) -> str:
    if _may_escape(problem, claim):
        return CLAIMS[claim]
    return CLAIMS[claim].replace(f", {_LASTING}", "").replace(_LASTING, _ALWAYS)


def statement(problem: Problem, claim: Claim) -> Wording:
    pairs = zip(problem.states, problem.dynamics, strict=True)
    model = "; ".join(f"d{state}/dt = {_tidy(rate.text)}" for state, rate in pairs)
    promise = f"{_PROMISES[claim]}: {_union(problem.unsafe)}."
    if not _may_escape(problem, claim):
        promise = promise.replace("For as long as it exists", _ALWAYS.capitalize(), 1)
    if problem.initial:
        part = "that lies in the domain " if claim == "until_exit" else ""
        promise += f" The same holds from every initial state {part}".rstrip()
        promise += f": {_union(problem.initial)}."
    assumptions = [
        f"{each.name} stays between {each.range[0]} and {each.range[1]}, and may vary in time."
        for each in problem.disturbances
    ]
    if claim != "global":
        assumptions.append(f"The domain is {_union((problem.domain,))}.")
    not_proved = ["That a state where the guard is > 0 is unsafe: it is only not proved safe."]
    if claim == "until_exit":
        not_proved.append("Anything about a trajectory once it has left the domain.")
    elif _may_escape(problem, claim):
        not_proved.append(
            "That a trajectory exists for all time: it may run off to infinity first."
        )
    elif claim == "global":
        not_proved.append("That trajectories stay bounded: one may run off to infinity, safely.")
    return Wording(model, {GUARD: promise}, tuple(assumptions), tuple(not_proved))


def _may_escape(problem: Problem, claim: Claim) -> bool:
    """To infinity, in finite time. An affine system cannot, nor one that is kept in a box."""
    size = len(problem.states)
    if all(is_affine(rate.polynomial, size) for rate in problem.dynamics):
        return False
    walls = {
        (side.degrees(), side.leading_coefficient() > 0)
        for side in problem.domain.region
        if sum(side.degrees()) == 1 == side.total_degree()
    }
    return claim == "global" or len(walls) < 2 * size


def _union(parts: tuple[Set, ...]) -> str:
    return " or ".join("{" + ", ".join(map(_inequality, part.texts)) + "}" for part in parts)


def _inequality(text: str) -> str:
    return _tidy(text) if any(mark in text for mark in "=≥≤") else f"{_tidy(text)} >= 0"


def _tidy(text: str) -> str:
    return " ".join(text.split())
