"""The most that row·X can be after any history of the inputs, by weak duality.

At every earlier sample, facts·outputs ≤ offsets, for the loop's `outputs`. Any multipliers
λ ≥ 0 of those give row·X ≤ Σλ·offsets + Σ c·v + z·X₀, where c is what remains as the coefficient
of each past input v, and z as that of the state X₀ at the start. Then each term takes its worst:
- a bounded input, over a block of n samples: Σ|c| ≤ √(n·Σc²), and Σc² is a quadratic form;
- the loss, which only grows: its most, times the largest running sum of c from the present back;
- X₀, the strays and all rounding: their coefficients' sizes, times the box that holds every state.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from freqguard.proof.enclosure import require
from freqguard.proof.loop.balls import ROUNDING, Ball, above, orbit, squares
from freqguard.proof.loop.sampling import Loop

BLOCKS_A_LEVEL = 6  # a block of level p is 2^p samples long


@dataclass(frozen=True, eq=False)
class Inputs:
    """What holds at every past sample."""

    low: np.ndarray
    high: np.ndarray
    facts: np.ndarray
    offsets: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """Each field acts on a row: the coefficients of X, then the weights of the facts' outputs."""

    length: int
    leap: np.ndarray  # gives the row at the block's earlier end
    sums: np.ndarray  # gives Σc, for each input
    gramians: np.ndarray  # side by side, the forms that give Σc²
    errors: np.ndarray  # gives, from the row's sizes, the most that strays and rounding add


class History:
    """Raises ValueError unless the loop is stable without its commands.

    `inputs` always hold. Each bound may be given narrower ones, with the same facts' rows.
    """

    def __init__(self, loop: Loop, inputs: Inputs, levels: int) -> None:
        a, b = loop.matrices
        size, count = b.mid.shape
        self.loop, self.inputs, self.levels = loop, inputs, levels
        largest = np.maximum(-inputs.low, inputs.high)

        # The outputs are summed in further states, so that one power moves a row over a block.
        picked = loop.outputs
        outputs, extra = np.eye(size + count)[picked], len(picked)
        step = Ball.block([[a, np.zeros((size, extra))], [-outputs[:, :size], np.eye(extra)]])
        powers = squares(step, levels + 3)
        responses = orbit(Ball.block([[b], [-outputs[:, size:]]]).T, [p.T for p in powers[:-1]])
        strays = [np.r_[loop.stray, np.zeros(extra)]]
        for power in powers[:-1]:
            strays.append(above(strays[-1] + power.size @ strays[-1]))
        forced = above(np.resize(largest, len(responses.mid)) @ responses.size + strays[-1])
        self.box = _invariant_box(powers[-1].size[:size, :size], forced[:size])
        self._rounding = ROUNDING * abs(inputs.facts) @ np.r_[self.box, largest][picked]

        self.blocks: list[Block] = []
        for level, power in enumerate(powers[:levels]):
            length = 2**level
            within = responses[: length * count]
            series = within.mid.reshape(length, count, -1).swapaxes(0, 1)
            gramians = series.swapaxes(1, 2) @ series
            # A quadratic form errs by under ROUNDING·(|row|·roots)², so its root by this.
            roots = np.sqrt(2 * ROUNDING * length * np.einsum("ijj->ij", gramians))
            errors = (
                (power.rad + ROUNDING * power.size)[:, :size] @ self.box
                + np.resize(largest, length * count) @ (within.rad + ROUNDING * within.size)
                + largest @ roots
                + strays[level]
            )
            block = Block(
                length, power.mid[:, :size], series.sum(axis=1).T, np.hstack(gramians), errors
            )
            self.blocks += [block] * BLOCKS_A_LEVEL

    def sweep(self, rows: np.ndarray, weights: np.ndarray) -> Iterator[tuple[Block, np.ndarray]]:
        """Back from the present: each block, and the rows at its later end.

        `weights` is [row, block, output], and multiplies the output's mean over the block.
        """
        for number, block in enumerate(self.blocks):
            each = weights[:, number] / block.length
            whole = np.hstack([rows, each])
            yield block, whole
            rows = whole @ block.leap

    def most(self, rows: np.ndarray, weights: np.ndarray, inputs: Inputs) -> np.ndarray:
        """Of each of rows·X. `weights` is [row, block, fact]."""
        low, high, loss = inputs.low, inputs.high, self.loop.sources
        bounded = np.arange(len(low)) != loss
        centre, radius = bounded * (low + high) / 2, bounded * (high - low) / 2
        total = weights.sum(axis=1) @ (
            inputs.offsets + ROUNDING * abs(inputs.offsets) + self._rounding
        )
        running, peak = np.zeros((2, len(rows)))
        for block, whole in self.sweep(rows, weights @ self.inputs.facts):
            sums = whole @ block.sums
            forms = (whole @ block.gramians).reshape(len(rows), len(low), -1)
            sizes = np.sqrt(block.length * np.maximum(np.einsum("rij,rj->ri", forms, whole), 0))
            total += sums @ centre + sizes @ radius + abs(whole) @ block.errors
            # Within the block, the running sum gains at most the coefficients that are positive.
            peak = np.maximum(peak, running + (sums[:, loss] + sizes[:, loss]) / 2)
            running += sums[:, loss]
        return total + high[loss] * peak + above(abs(whole @ block.leap) @ self.box)


def _invariant_box(leap: np.ndarray, forced: np.ndarray) -> np.ndarray:
    """If |X| ≤ leap·|X earlier| + forced, then any box that this maps into itself holds X."""
    padded = forced + 1e-9 * forced.max()
    box = np.linalg.solve(np.eye(len(leap)) - leap, 1.001 * padded)
    require(bool((box > 0).all() and (above(leap @ box + forced) < box).all()), "it is not stable")
    return box
