"""Nested Horner evaluation of a set of monomials, as routines that read a coefficient table.

Parts with the same monomials share a routine, so 924 terms of degree 6 need only 36 routines.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from freqguard.proof.algebra import Monomial

# Smaller routines are inlined. Calling the larger ones keeps the code short, and every
# coefficient within the reach of a Cortex-M load instruction.
CALLED_FROM_TERMS = 100


class Part(NamedTuple):
    routine: int | None  # None for a single coefficient
    offset: int  # of its coefficients among its parent's


@dataclass(frozen=True)
class Routine:
    """A polynomial in one variable, whose coefficients are polynomials in the later ones."""

    variable: int
    parts: tuple[Part | None, ...]  # from the highest power down; None where a power is absent
    terms: int

    @property
    def called(self) -> bool:
        return self.terms >= CALLED_FROM_TERMS


def reached(routines: Sequence[Routine], roots: Iterable[int | None]) -> list[int]:
    """The roots and all that they call, callees first."""
    found = set(roots)
    for number in reversed(range(len(routines))):
        if number in found:
            found |= {part.routine for part in routines[number].parts if part}
    return sorted(number for number in found if number is not None)


@dataclass(frozen=True)
class Scheme:
    routine: int | None
    monomials: tuple[Monomial, ...]  # in the order of the table
    roundings: tuple[int, ...]  # the most operations that lie between each term and the result
    multiplications: int

    @property
    def additions(self) -> int:
        return len(self.monomials) - 1


class Routines:
    """Collects the routines of many schemes, each once, and after those it calls."""

    def __init__(self) -> None:
        self._numbers: dict[Routine, int] = {}

    def listed(self) -> tuple[Routine, ...]:
        return tuple(self._numbers)

    def scheme(self, monomials: Iterable[Monomial]) -> Scheme:
        ordered = sorted(monomials, reverse=True)
        routine, roundings, multiplications = self._nest(ordered, 0)
        return Scheme(routine, tuple(ordered), tuple(roundings), multiplications)

    def _nest(self, monomials: list[Monomial], variable: int) -> tuple[int | None, list[int], int]:
        while variable < len(monomials[0]) and monomials[0][variable] == 0:
            variable += 1
        if variable == len(monomials[0]):
            return None, [0], 0
        groups: dict[int, list[Monomial]] = {}
        for monomial in monomials:
            groups.setdefault(monomial[variable], []).append(monomial)
        multiplications = degree = monomials[0][variable]
        parts: list[Part | None] = [None] * (degree + 1)
        roundings: list[int] = []
        for place, (power, group) in enumerate(groups.items()):
            routine, inner, products = self._nest(group, variable + 1)
            parts[degree - power] = Part(routine, len(roundings))
            additions = len(groups) - max(place, 1)
            roundings += [count + power + additions for count in inner]
            multiplications += products
        found = Routine(variable, tuple(parts), len(monomials))
        return self._numbers.setdefault(found, len(self._numbers)), roundings, multiplications
