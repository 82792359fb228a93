"""States that simulation finds safe: where growth starts, and what it aims for."""

from dataclasses import dataclass

import numpy as np

from freqguard.proof.certificate import Claim
from freqguard.synthesis.polynomial.equilibria import stable_equilibria
from freqguard.synthesis.polynomial.scaling import Frame
from freqguard.synthesis.polynomial.trajectories import Signals

_STEPS = 300
_CLEAR = 0.25  # a start that stays this far from every limit is as good as any


@dataclass(frozen=True)
class SafeStates:
    points: np.ndarray  # spread evenly over the safe part of the window ±reach
    clearance: np.ndarray  # how far each one's trajectory stays from the unsafe set
    volume: float  # of that part, in the problem's own units


def safe_states(frame: Frame, claim: Claim, count: int, reach: float) -> SafeStates:
    random, simulator = np.random.default_rng(2), frame.simulator
    points = random.uniform(-reach, reach, (count, frame.system.size))
    if claim != "global":
        points = points[simulator.domain.depth(points) >= 0]
    clearance = np.full(len(points), np.inf)
    for signals in _trials(frame, len(points), random):
        runs = simulator.run(points, signals[: len(points)], _STEPS)
        safe = runs.depth < 0 if claim == "until_exit" else ~runs.hit
        safe &= ~runs.left | (claim != "confined")
        points, clearance = points[safe], np.minimum(clearance, -runs.depth)[safe]
    window = float(np.prod(2 * reach * frame.width))
    return SafeStates(points, clearance, window * len(points) / count)


def growth_frame(frame: Frame, claim: Claim) -> Frame:
    """The frame that fits the safe states: all of them if they end nearby, else the near ones."""
    bounds = frame.sample(frame.system.domain)
    enclosed = bounds.bounded and claim != "global"
    fitted = [frame.around(bounds.points) if enclosed else frame]
    for _ in range(2 if enclosed else 5):
        found, reach = _found_within(fitted[-1], claim, 1.0 if enclosed else 2.0)
        if not len(found):
            return fitted[-1]
        fitted.append(fitted[-1].around(np.vstack([found, fitted[-1].starts])))
        cut_off = abs(found).max() >= 0.9 * reach
        if len(found) >= 60 and not cut_off:
            break
    return fitted[1] if cut_off and not enclosed else fitted[-1]


def _found_within(frame: Frame, claim: Claim, reach: float) -> tuple[np.ndarray, float]:
    """Safe states may be a small part of the window, above all when there are many states."""
    for zoom in (1, 3, 9, 27):
        found = safe_states(frame, claim, 600, reach / zoom).points
        if len(found) >= 10:
            return found, reach / zoom
    return found[:0], reach


def ball_centres(frame: Frame, claim: Claim) -> list[np.ndarray]:
    """Choices of where to put the first balls: at equilibria, or else well inside the safe set."""
    safe = safe_states(frame, claim, 400, 1.0)
    rests = stable_equilibria(frame.simulator, frame.sample(frame.system.domain).points)
    rests = rests[abs(rests).max(axis=1) < 2]
    if len(rests):
        return [rests, rests[:1]] if len(rests) > 1 else [rests]
    if not len(safe.points):
        return []
    room = np.minimum(safe.clearance, frame.simulator.domain.depth(safe.points)).clip(max=_CLEAR)
    aside = np.linalg.norm(safe.points - safe.points.mean(axis=0), axis=1)
    return [safe.points[[np.argmax(room - aside / 10)]]]


def _trials(frame: Frame, count: int, random: np.random.Generator) -> list[Signals]:
    """Each end of the disturbances held for good, then a few random switchings."""
    simulator = frame.simulator
    if not frame.system.disturbances:
        return [simulator.signals(count, random)]
    held = [np.tile(end, (count, 1)) for end in simulator.ranges]
    constant = [Signals(d, d, np.ones_like(d), np.ones_like(d) / 2) for d in held]
    return constant + [simulator.signals(count, random) for _ in range(2)]
