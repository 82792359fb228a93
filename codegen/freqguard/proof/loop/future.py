"""What follows the monitor's last pass: one command of the mode that passed, then support's.

An output s samples later is at most rows[s]·X + added[s], where `added` is the worst that the
inputs to come can do. The rows are close to a spline. Its weights are ≥ 0, so bounds on a few
control rows give a bound at every sample, once the spline's error is added over the box.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from freqguard.proof.loop.balls import ROUNDING, Ball, above, orbit, squares
from freqguard.proof.loop.history import History


@dataclass(frozen=True, eq=False)
class Future:
    """Of one output."""

    controls: np.ndarray  # rows, on X at the pass
    weights: np.ndarray  # [sample, control]
    added: np.ndarray  # [sample]
    missed: np.ndarray  # [sample]: the spline's error
    ever_after: float  # the most that the output is after the last sample

    def most(self, bounds: np.ndarray) -> np.ndarray:
        """At each sample, from bounds on controls·X; and last, for all later time."""
        padded = bounds + ROUNDING * abs(bounds)
        return np.append(self.weights @ padded + self.added + self.missed, self.ever_after)


class Response:
    """Of one output, at the samples from 1 to `count`, which is a power of two."""

    def __init__(self, history: History, output: np.ndarray, count: int) -> None:
        loop, low, high = history.loop, history.inputs.low, history.inputs.high
        (a, b), loss = loop.matrices, loop.sources
        self.history = history
        powers = squares(
            a + b[:, :loss] @ loop.law(loop.supervisor.support), count.bit_length() - 1
        )
        closed = orbit(Ball.of(output[None]), powers)
        self.rows, effects = closed @ a, closed @ b
        self.by_command = effects[:, :loss]

        worst = np.maximum(effects.mid * low, effects.mid * high)[:, loss + 1 :].sum(axis=1)
        errors = (effects.rad + ROUNDING * effects.size) @ np.maximum(-low, high)
        errors += self.by_command.size @ loop.supervisor.slacks[loop.supervisor.support]
        # The loss so far, which is X's last entry, stays. The rest comes at the worst moment.
        step = np.cumsum(effects.mid[:, loss])
        peak = np.maximum(np.maximum.accumulate(step), 0)
        self.by_loss = step - peak
        self.added = np.cumsum(worst + above(errors + closed.size @ loop.stray)) + peak * high[loss]

    def after(self, mode: int, clipped: np.ndarray, knots: tuple[int, ...]) -> Future:
        """The first command is the mode's law, give or take `clipped`."""
        loop, box = self.history.loop, self.history.box
        rows = self.rows + self.by_command @ loop.law(mode)
        added = self.added + above(self.by_command.size @ clipped)
        whole = rows.mid.copy()
        whole[:, -1] += self.by_loss
        weights, fitting = _spline(knots)
        controls = fitting @ whole
        missed = (abs(whole - weights @ controls) + rows.rad) @ box
        missed += ROUNDING * (abs(whole) @ box + weights @ (abs(controls) @ box))

        # Later, the same holds from a state in the box at which support was already the law.
        last = self.rows[-1:] + self.by_command[-1:] @ loop.law(loop.supervisor.support)
        ever_after = self.added[-1] + above(last.size[0] @ box)
        return Future(controls, weights, added, above(missed), float(ever_after))


@lru_cache(maxsize=2)
def _spline(knots: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and a fit by least squares. The bound needs only that the weights are ≥ 0.

    Each sample before the first knot is its own control row.
    """
    padded = np.pad(np.array(knots, float), 3, mode="edge")
    spline = BSpline.design_matrix(np.arange(knots[0], knots[-1] + 1.0), padded, 3).toarray()
    weights = block_diag(np.eye(knots[0] - 1), abs(spline))
    return weights, np.linalg.pinv(weights.T @ weights) @ weights.T
