"""Which inequalities of a set, and which products of them, get a sum of squares of their own."""

from itertools import combinations

from flint import fmpq

from freqguard.proof.algebra import terms
from freqguard.proof.certificate import Region

_MAX_CORNERS = 15


def useful_factors(region: Region) -> list[tuple[int, ...]]:
    """Sides of odd degree cannot offset a leading form of even degree, but their products can.

    Two opposite sides of a box are replaced by their product, which implies both.
    """
    # For each direction and sign, the tightest linear side and its offset.
    walls: dict[tuple[str, bool], tuple[fmpq, int]] = {}
    single = []
    for index, side in enumerate(region):
        if side.total_degree() != 1:
            single += [index] if side else []
            continue
        lead = side.leading_coefficient()
        constant = terms(side).get((0,) * side.context().nvars(), fmpq(0))
        key, wall = (str((side - constant) / lead), lead > 0), (constant / abs(lead), index)
        walls[key] = min(walls.get(key, wall), wall)
    slabs: list[tuple[int, ...]] = []
    for (direction, lower), (offset, index) in walls.items():
        opposite = walls.get((direction, not lower))
        if opposite is None or offset + opposite[0] <= 0:
            single.append(index)
        elif lower:
            slabs.append((index, opposite[1]))
    corners = list(combinations([i for i in single if region[i].total_degree() % 2], 2))
    if len(corners) > _MAX_CORNERS:
        corners = _most_opposed(region, corners)
    return [*((index,) for index in single), *slabs, *corners]


def _most_opposed(region: Region, pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """The pairs whose leading forms point most against each other: they bound the set best."""

    def leading(index: int) -> dict[tuple[int, ...], float]:
        degree = region[index].total_degree()
        form = {m: float(value) for m, value in terms(region[index]).items() if sum(m) == degree}
        norm = sum(value**2 for value in form.values()) ** 0.5
        return {monomial: value / norm for monomial, value in form.items()}

    def alignment(pair: tuple[int, int]) -> float:
        first, second = map(leading, pair)
        return sum(value * second.get(monomial, 0) for monomial, value in first.items())

    return sorted(pairs, key=alignment)[: max(_MAX_CORNERS, len(region))]
