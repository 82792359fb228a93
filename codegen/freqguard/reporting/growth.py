"""How the paper's iteration enlarged a region, from the forerunners in its certificate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from freqguard.design.switching import Test
from freqguard.proof.algebra import Polynomial
from freqguard.proof.certificate import Proof
from freqguard.reporting import palette
from freqguard.reporting.content import Curve
from freqguard.reporting.outlines import Plane, outline
from freqguard.synthesis.values import proof_value

CAPTION = (
    "Each shape is a set that the iteration accepted, and each is proved to lie inside the next. "
    "The last is the guard."
)


class Iterate(NamedTuple):
    degree: int
    accepts: Test


def iterates(proof: Proof) -> list[Iterate]:
    def step(polynomial: Polynomial) -> Iterate:
        value = proof_value(replace(proof, barrier=replace(proof.barrier, polynomial=polynomial)))
        return Iterate(int(polynomial.total_degree()), lambda states: value(states) <= 0)

    return list(map(step, (*proof.barrier.earlier, proof.barrier.polynomial)))


def growth_curves(plane: Plane, steps: list[Iterate]) -> list[Curve]:
    *earlier, last = (outline(plane, step.accepts, cells=60, halvings=6) for step in steps)
    pens = (palette.series(index)._replace(width=1.4) for index in range(len(earlier)))
    return [
        Curve("the guard", *last, palette.PROVED, "area"),
        *(
            Curve(f"set {n}", *xy, pen)
            for n, (xy, pen) in enumerate(zip(earlier, pens, strict=True), 1)
        ),
    ]


def shares(steps: list[Iterate], safe_states: np.ndarray) -> list[str]:
    """How many of some states, all known to be safe, each set holds."""
    if not len(safe_states):
        return ["–"] * len(steps)
    return [f"{step.accepts(safe_states).mean():.1%}" for step in steps]
