"""Rigorous bounds on f(t, θ) = c·e^(A·t)·ξ, for A = middle + θ·spread, with θ and each ξᵢ in ±1.

Four facts are used.
1. If A·W + W·Aᴴ ⪯ 0, no row r·e^(At) grows in the norm ‖r‖² = r·W·rᴴ. And |r·ξ| ≤ ρ·‖r‖, where
   ρ² = Σ|W⁻¹ᵢⱼ|. The condition is convex in θ, so it holds in a rectangle if at its corners.
2. If that rectangle holds every complex θ within R of ±1 and between, Cauchy's estimate makes
   the polynomial through N Chebyshev nodes right to within 2·ρ·‖c‖/(2·R)^N, at all times.
3. That polynomial is at most Λ = 1 + (2/π)·ln N times its largest value at a node.
4. Over a length h, a function stays within h²/8 times its largest second derivative of its chord.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce

from flint import arb, arb_mat, fmpq, fmpq_mat

from freqguard.proof.semidefinite import is_semidefinite

BITS = 128  # too few could only fail a proof
MOST_NODES = 32
MOST_TICKS = 2**62


class Flow:
    """What all the limits share. Raises ValueError unless W is as facts 1 and 2 need."""

    def __init__(
        self,
        middle: fmpq_mat,
        spread: fmpq_mat,
        lyapunov: Sequence[Sequence[fmpq]],
        clearance: fmpq,
        nodes: int,
        tick: fmpq,
    ) -> None:
        require(tick > 0 and clearance > 0 and 0 < nodes <= MOST_NODES, "a size is out of range")
        span, ranged = range(middle.nrows()), any(spread.entries())
        w = fmpq_mat([[lyapunov[max(i, j)][min(i, j)] for j in span] for i in span])
        corners = [
            middle + spread * (1 + clearance) * side for side in ((-1, 1) if ranged else (0,))
        ]
        require(
            is_semidefinite(w.tolist())
            and all(_shrinks(a, spread * clearance, w) for a in corners),
            "W is not a Lyapunov matrix of the dynamics",
        )
        self.tick, self.nodes, self.w = tick, nodes, arb_mat(w)
        self.rho = on_box(self.w.inv().entries()).sqrt()
        self.miss = 2 / arb(2 * clearance) ** nodes if ranged else arb(0)
        self.lebesgue = 1 + 2 * arb(nodes).log() / arb.pi()
        thetas = [arb.cos_pi_fmpq(fmpq(2 * j + 1, 2 * nodes)) for j in range(nodes)]
        self.matrices = [arb_mat(middle) + arb_mat(spread) * theta for theta in thetas]
        self.squares = [a * a for a in self.matrices]
        # From values at the nodes to the coefficients of T₀, T₁, ...; |Tₖ″| ≤ k²·(k² − 1)/3.
        self.to_series = arb_mat(
            [[x.chebyshev_t(k) * (2 if k else 1) / nodes for x in thetas] for k in range(nodes)]
        )
        self.curvatures = [fmpq(k**4 - k**2, 3) for k in range(nodes)]
        self.leaps = cache(self._leaps)
        self.to_values = cache(self._to_values)

    def _leaps(self, ticks: int) -> list[arb_mat]:
        """e^(A·ticks·tick) at each node, for a power of two."""
        if ticks == 1:
            return [(a * arb(self.tick)).exp() for a in self.matrices]
        return [half * half for half in self.leaps(ticks // 2)]

    def _to_values(self, count: int) -> arb_mat:
        thetas = [arb(fmpq(2 * i, max(count - 1, 1)) - 1) for i in range(count)]
        return arb_mat([[x.chebyshev_t(k) for k in range(self.nodes)] for x in thetas])

    def most(self, row: arb_mat) -> arb:
        """Of |row·e^(At)·ξ|, for all t ≥ 0."""
        return self.rho * (row * self.w * row.transpose())[0, 0].abs_upper().sqrt()


class Rows:
    """The rows c·e^(At) of one limit. Instants are in ticks."""

    def __init__(self, flow: Flow, limit: fmpq_mat) -> None:
        self.flow, self._limit = flow, arb_mat(limit)
        self._miss = flow.miss * flow.most(self._limit)
        self._at: Callable[[int], list[arb_mat]] = cache(self._at_nodes)
        self._series = cache(self._in_series)
        self._bends = cache(self._bends_at)

    def across(self, instant: int, count: int) -> arb_mat:
        """The interpolated rows at `count` evenly spaced θ, from −1 to 1."""
        return self.flow.to_values(count) * self._series(instant)[0]

    def between_values(self, instant: int, count: int) -> arb:
        """How far f may rise above those rows, at any θ."""
        require(count > 1 or self.flow.nodes == 1, "an instant lacks an end of the range")
        return self._series(instant)[1] / (2 * max(count - 1, 1) ** 2) + self._miss

    def between_instants(self, start: int, end: int) -> arb:
        """How far the interpolated f may rise above its chord. Fact 4 bounds f″ too."""
        sag = arb((end - start) * self.flow.tick) ** 2 / 8
        (second, fourth), (second_at_end, _) = self._bends(start), self._bends(end)
        return self.flow.lebesgue * sag * (second.max(second_at_end) + sag * fourth)

    def ever_after(self, instant: int) -> arb:
        return self.flow.lebesgue * largest(map(self.flow.most, self._at(instant))) + self._miss

    def _at_nodes(self, instant: int) -> list[arb_mat]:
        """One product for each binary digit: a product for each step would widen the balls."""
        require(0 <= instant < MOST_TICKS, "an instant is out of range")
        if instant == 0:
            return [self._limit] * self.flow.nodes
        last = instant & -instant
        return [r * e for r, e in zip(self._at(instant - last), self.flow.leaps(last), strict=True)]

    def _in_series(self, instant: int) -> tuple[arb_mat, arb]:
        """The Chebyshev coefficients, and the most that the second derivative in θ can be."""
        series = self.flow.to_series * arb_mat([row.entries() for row in self._at(instant)])
        terms = zip(series.tolist(), self.flow.curvatures, strict=True)
        return series, sum((on_box(row) * most for row, most in terms if most), arb(0))

    def _bends_at(self, instant: int) -> tuple[arb, arb]:
        """At any node: the most that f″ is now, and that f⁗ is from now on."""
        squares = self.flow.squares
        seconds = [row * square for row, square in zip(self._at(instant), squares, strict=True)]
        fourths = (row * square for row, square in zip(seconds, squares, strict=True))
        now = largest(on_box(row.entries()) for row in seconds)
        return now, largest(map(self.flow.most, fourths))


def _shrinks(real: fmpq_mat, imaginary: fmpq_mat, w: fmpq_mat) -> bool:
    """Whether A·W + W·Aᴴ ⪯ 0 for A = real ± i·imaginary. S + i·K ⪰ 0 is [S, −K; K, S] ⪰ 0."""
    s = (-(real * w) - (real * w).transpose()).tolist()
    k = imaginary * w - (imaginary * w).transpose()
    if not any(k.entries()):
        return is_semidefinite(s)
    top, bottom = zip(s, (-k).tolist(), strict=True), zip(k.tolist(), s, strict=True)
    return is_semidefinite([left + right for left, right in (*top, *bottom)])


def on_box(row: Iterable[arb]) -> arb:
    """The most that row·ξ can be."""
    return sum(map(abs, row), arb(0))


def largest(balls: Iterable[arb]) -> arb:
    """Python's `max` would pass over a ball that it cannot compare."""
    first, *rest = balls
    return reduce(arb.max, rest, first)


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
