"""States that simulation finds safe: where growth starts, and what it aims for."""

from dataclasses import dataclass

import numpy as np

from freqguard.proof.certificate import Claim
from freqguard.synthesis.polynomial.scaling import Frame
from freqguard.synthesis.polynomial.trajectories import Signals

_STEPS = 300
_MAX_STARTS = 3


@dataclass(frozen=True)
class SafeStates:
    points: np.ndarray  # spread evenly over the safe part of the window ±reach
    ends: np.ndarray  # where their trajectories finished; NaN for those that ran off or left
    volume: float  # of that part, in the problem's own units


def safe_states(frame: Frame, claim: Claim, count: int, reach: float) -> SafeStates:
    random, simulator, size = np.random.default_rng(2), frame.simulator, frame.system.size
    points = random.uniform(-reach, reach, (count, size))
    if claim != "global":
        points = points[simulator.domain.depth(points) >= 0]
    ends = points
    for signals in _trials(frame, len(points), random):
        runs = simulator.run(points, signals[: len(points)], _STEPS)
        failed = {
            "global": runs.hit,
            "confined": runs.hit | runs.left,
            "until_exit": runs.depth >= 0,
        }
        gone = runs.escaped | runs.left
        points, ends = (
            points[~failed[claim]],
            np.where(gone[:, None], np.nan, runs.ends)[~failed[claim]],
        )
    window = float(np.prod(2 * reach * frame.width))
    return SafeStates(points, ends, window * len(points) / count)


def growth_frame(frame: Frame, claim: Claim) -> Frame:
    """The frame that fits the safe states: all of them if they end nearby, else the near ones."""
    bounds = frame.sample(frame.system.domain)
    if bounds.bounded and claim != "global":
        frame, reaches = frame.around(bounds.points), (1.0, 1.0)
    else:
        reaches = (2.0, 2.0, 2.0, 2.0)
    fitted = []
    for reach in reaches:
        found = _found_within(frame, claim, reach)
        fitted.append(
            frame := frame.around(np.vstack([found, frame.starts])) if len(found) else frame
        )
        # Done, unless the safe states reach the edge of the window, or fill little of it.
        if len(found) >= 60 and abs(found).max() < 0.9 * reach:
            return frame
    cut_off = abs(found).max(initial=0) >= 0.9 * reach > 1
    return fitted[0] if cut_off else frame


def _found_within(frame: Frame, claim: Claim, reach: float) -> np.ndarray:
    """Safe states may be a small part of the window, above all when there are many states."""
    for zoom in (1, 3, 9, 27):
        found = safe_states(frame, claim, 600, reach / zoom).points
        if len(found) >= 10:
            return found
    return found[:0]


def resting_points(frame: Frame, safe: SafeStates) -> list[np.ndarray]:
    """Choices of centres for the first balls: the places where safe trajectories settle."""
    simulator = frame.simulator
    middle = np.tile(simulator.ranges.mean(axis=0), (min(len(safe.points), 100), 1))
    steady = Signals(middle, middle, np.ones_like(middle), np.ones_like(middle) / 2)
    runs = simulator.run(safe.points[: len(middle)], steady, 2 * _STEPS)
    ends = runs.ends[~runs.hit & ~runs.left & (abs(runs.ends).max(axis=1, initial=0) < 2)]
    centres: list[np.ndarray] = []
    while len(ends) and len(centres) < _MAX_STARTS:
        near = np.linalg.norm(ends[:, None] - ends, axis=2) < 0.05
        centres.append(ends[near.sum(axis=1).argmax()])
        ends = ends[~near[near.sum(axis=1).argmax()]]
    # Where nothing settles, as in a drift, the safe state that is most surrounded by others.
    central = safe.points[np.linalg.norm(safe.points - safe.points.mean(axis=0), axis=1).argmin()]
    choices = [centres] * (len(centres) > 1) + [centres[:1] or [central]]
    return [np.array(choice) for choice in choices]


def _trials(frame: Frame, count: int, random: np.random.Generator) -> list[Signals]:
    """Each end of the disturbances held for good, then a few random switchings."""
    simulator = frame.simulator
    if not frame.system.disturbances:
        return [simulator.signals(count, random)]
    held = [np.tile(end, (count, 1)) for end in simulator.ranges]
    constant = [Signals(d, d, np.ones_like(d), np.ones_like(d) / 2) for d in held]
    return constant + [simulator.signals(count, random) for _ in range(2)]
