"""One state in vector instructions: four parts of a Horner scheme are evaluated side by side.

The scheme is cut after its first few variables. The polynomials below the cut are packed in fours
and padded with zeros, which round nothing; their values are the coefficients of the part above.
Every term thus meets the same roundings as in the plain scheme.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from freqguard.frozen_0_1_0.horner import Part, Routines
from freqguard.proof.algebra import Monomial

LANES = 4
_Parts = list[tuple[Monomial, list[Monomial]]]


@dataclass(frozen=True)
class Packing:
    cut: int  # the number of variables above the cut
    packs: tuple[Part, ...]  # offsets count in vectors
    sources: tuple[int | None, ...]  # for each packed number, its place in the plain table
    top: int | None  # the routine above the cut
    results: tuple[tuple[int, int], ...]  # the pack and lane of each of its coefficients


def best_packing(monomials: Sequence[Monomial], routines: Routines) -> Packing | None:
    """The cut with the fewest instructions, if it saves a quarter of them."""
    costs = {cut: _cost(_packed(monomials, cut)) for cut in range(1, min(len(monomials[0]), 5))}
    cut = min(costs, key=costs.__getitem__, default=None)
    if cut is None or 4 * costs[cut] > 3 * len(monomials):
        return None
    place = {monomial: index for index, monomial in enumerate(monomials)}
    packs: list[Part] = []
    sources: list[int | None] = []
    results: dict[Monomial, tuple[int, int]] = {}
    for number, pack in enumerate(_packed(monomials, cut)):
        scheme = routines.scheme(_union(pack))
        packs.append(Part(scheme.routine, len(sources) // LANES))
        for tail in scheme.monomials:
            sources += [place.get(head + tail[cut:]) for head, _ in pack]
            sources += [None] * (LANES - len(pack))
        results |= {head: (number, lane) for lane, (head, _) in enumerate(pack)}
    top = routines.scheme(results)
    order = tuple(results[head] for head in top.monomials)
    return Packing(cut, tuple(packs), tuple(sources), top.routine, order)


def _packed(monomials: Sequence[Monomial], cut: int) -> list[_Parts]:
    below: dict[Monomial, list[Monomial]] = {}
    for monomial in monomials:
        below.setdefault(monomial[:cut], []).append((0,) * cut + monomial[cut:])
    parts = sorted(below.items(), key=lambda part: -len(part[1]))
    return [parts[start : start + LANES] for start in range(0, len(parts), LANES)]


def _union(pack: _Parts) -> set[Monomial]:
    return {tail for _, tails in pack for tail in tails}


def _cost(packs: list[_Parts]) -> int:
    """One step for each vector of terms, and one for each value that is taken out."""
    return sum(len(_union(pack)) + len(pack) for pack in packs)
