"""What follows the monitor's last pass: any one command, and from then on support's law.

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
    ever_after: float  # the most that the output is after the last sample

    def most(self, bounds: np.ndarray) -> np.ndarray:
        """At each sample, from bounds on controls·X; and last, for all later time."""
        padded = bounds + ROUNDING * abs(bounds)
        return np.append(self.weights @ padded + self.added, self.ever_after)


def future(history: History, output: np.ndarray, knots: tuple[int, ...]) -> Future:
    """For the samples from 1 to the last knot, which is a power of two."""
    loop, box, low, high = history.loop, history.box, history.inputs.low, history.inputs.high
    (a, b), loss = loop.matrices, loop.sources
    law = np.zeros((loss, len(box)))
    law[:, loop.own][:, :2] = loop.supervisor.laws[loop.supervisor.support]
    powers = squares(a + b[:, :loss] @ Ball.of(law), knots[-1].bit_length() - 1)
    closed = orbit(Ball.of(output[None]), powers)
    rows, effects = closed @ a, closed @ b

    largest = np.maximum(-low, high)
    worst = np.maximum(effects.mid * low, effects.mid * high)
    errors = (effects.rad + ROUNDING * effects.size) @ largest + closed.size @ loop.stray
    disturbed = np.cumsum(worst[:, loss + 1 :].sum(axis=1) + above(errors))
    # The loss so far, which is X's last entry, stays. The rest comes at the worst moment.
    step = np.cumsum(effects.mid[:, loss])
    peak = np.maximum(np.maximum.accumulate(step), 0)
    added = disturbed + worst[:, :loss].sum(axis=1) + peak * high[loss]
    whole = rows.mid.copy()
    whole[:, -1] += step - peak

    weights, fitting = _spline(knots)
    controls = fitting @ whole
    missed = abs(whole - weights @ controls) @ box + rows.rad @ box
    missed += ROUNDING * (abs(whole) @ box + weights @ (abs(controls) @ box))
    # Later, the same holds from a state in the box at which support was already the law.
    ever_after = added[-1] + above(rows.size[-1] @ box)
    return Future(controls, weights, added + above(missed), float(ever_after))


@lru_cache(maxsize=2)
def _spline(knots: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and a fit by least squares. The bound needs only that the weights are ≥ 0.

    Each sample before the first knot is its own control row.
    """
    padded = np.pad(np.array(knots, float), 3, mode="edge")
    spline = BSpline.design_matrix(np.arange(knots[0], knots[-1] + 1.0), padded, 3).toarray()
    weights = block_diag(np.eye(knots[0] - 1), abs(spline))
    return weights, np.linalg.pinv(weights)
