"""A linear time-invariant system, and its one discretisation in floating point."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm


class LinearSystem(NamedTuple):
    """dx/dt = a·x + b·u. `b` has a column for each input, or is a vector if there is one."""

    a: np.ndarray
    b: np.ndarray = np.zeros(0)

    def sampled(self, step_s: float) -> np.ndarray:
        """The state one step later, from the state and then the inputs, which are held."""
        size = len(self.a)
        whole = np.column_stack([self.a, self.b]) if self.b.size else self.a
        if inputs := whole.shape[1] - size:
            whole = np.vstack([whole, np.zeros((inputs, size + inputs))])
        return expm(whole * step_s)[:size]

    def transition(self, time_s: float) -> np.ndarray:
        """The state after `time_s` with no input, from the state."""
        return LinearSystem(self.a).sampled(time_s)

    def after(self, start: np.ndarray, held: np.ndarray | float, time_s: float) -> np.ndarray:
        """The state that a constant input leads to in `time_s`."""
        return self.sampled(time_s) @ np.append(start, held)

    def free_response(self, starts: np.ndarray, step_s: float, count: int) -> np.ndarray:
        """With no input: the states at 0 and after each of `count` steps, on a new first axis."""
        leap, size = self.transition(step_s).T, len(self.a)
        run = np.empty((count + 1, *np.shape(starts)))
        run[0] = starts
        rows, done = run.reshape(-1, size), run[0].size // size
        while (more := min(done, len(rows) - done)) > 0:  # each pass doubles the run
            np.dot(rows[:more], leap, out=rows[done : done + more])
            done, leap = done + more, leap.dot(leap)
        return run
