"""The search for a trajectory that shows a problem to be unsafe."""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from freqguard.synthesis.polynomial.numeric import Shape, union_depth
from freqguard.synthesis.polynomial.sampling import NEAR, approached, exact_member, projected
from freqguard.synthesis.polynomial.scaling import Frame
from freqguard.synthesis.polynomial.trajectories import Runs, Signals

_ELITE = 12
_OFFSPRING = 12
_ROWS = 400


@dataclass(frozen=True)
class Violation:
    """From an initial state into the unsafe set, within the domain; in the problem's own units.

    Each row's disturbances hold until the next row's time.
    """

    times: np.ndarray
    states: np.ndarray
    disturbances: np.ndarray


def overlap(frame: Frame) -> Violation | None:
    """A state that is both initial and unsafe, checked in exact arithmetic."""
    system, original, back = frame.system, frame.original, frame.coordinates.inverse()
    for initial, exact_initial in zip(system.initial, original.initial, strict=True):
        for unsafe, exact_unsafe in zip(system.unsafe, original.unsafe, strict=True):
            both = Shape(initial + unsafe + system.domain, system.size)
            # Where two sets only touch, Newton's method creeps; a short fraction may finish it.
            points = approached(both, np.vstack([frame.starts, frame.threats]))
            points = np.vstack([points[np.argsort(-both.depth(points))[:6]], points.mean(axis=0)])
            exact = exact_initial + exact_unsafe + original.domain
            for point in points[both.depth(points) > -0.01]:
                state = exact_member(exact, back, point, within=0.1)
                if state is not None:
                    lowest = frame.simulator.ranges[:1]
                    return Violation(np.zeros(1), np.array([state], dtype=float), lowest)
    return None


def violation_among(frame: Frame, runs: Runs) -> Violation | None:
    """Rough runs only suggest; one counts when an accurate integrator agrees."""
    hits = np.flatnonzero(runs.depth > -1e-3)
    # Deep ones first, and among those the earliest, which are the easiest to reproduce.
    order = np.lexsort((runs.when[hits], -runs.depth[hits].clip(max=5e-3)))
    for run in hits[order[:3]]:
        if found := _confirmed(
            frame, runs.starts[run], runs.signals[run : run + 1], runs.when[run]
        ):
            return found
    return None


def hunt(frame: Frame, rounds: int = 6, steps: int = 800) -> Violation | None:
    """Breed the runs that came nearest, changing their starts and disturbances ever less."""
    random, runs, system = np.random.default_rng(1), frame.runs, frame.system
    shapes = [Shape(region + system.domain, system.size) for region in system.initial]
    spread = np.ptp(frame.starts, axis=0) + 1e-3
    for scale in 0.5 ** np.arange(1, rounds + 1):
        best = np.argsort(-runs.depth)[:_ELITE]
        parents = np.repeat(best, _OFFSPRING)
        seeds = runs.starts[parents] + scale * spread * random.normal(
            size=runs.starts[parents].shape
        )
        # Fresh starts too, further out each round, since an initial set may be unbounded.
        seeds[::6] = random.normal(size=seeds[::6].shape) / scale
        children = np.vstack([projected(shape, seeds) for shape in shapes])[: 2 * len(seeds)]
        heirs = runs.signals[np.resize(parents, len(children))]
        signals = _joined(runs.signals[best], _varied(heirs, frame.simulator.ranges, scale, random))
        runs = frame.simulator.run(np.vstack([runs.starts[best], children]), signals, steps)
        if found := violation_among(frame, runs):
            return found
    return None


def _varied(
    signals: Signals, ranges: np.ndarray, scale: float, random: np.random.Generator
) -> Signals:
    (low, high), noise = ranges, scale * random.normal(size=(4, *signals.first.shape))
    # Half keep their levels, which are usually best at the ends of the range.
    noise[:2, ::2] = 0
    return Signals(
        (signals.first + noise[0] * (high - low)).clip(low, high),
        (signals.second + noise[1] * (high - low)).clip(low, high),
        signals.period * np.exp(noise[2]),
        (signals.duty + noise[3] / 4).clip(0.02, 0.98),
    )


def _joined(*parts: Signals) -> Signals:
    names = (field.name for field in fields(Signals))
    return Signals(*(np.vstack([getattr(part, name) for part in parts]) for name in names))


def _confirmed(frame: Frame, start: np.ndarray, signal: Signals, when: float) -> Violation | None:
    if when == 0:
        return None  # a start that is itself unsafe is for `overlap` to settle, exactly
    state = _initial_state(frame, start)
    if state is None:
        return None
    forward = frame.coordinates
    start = np.array(forward.matrix, dtype=float) @ state + np.array(forward.offset, dtype=float)
    times = _grid(signal, 1.02 * when)
    (fine, values), (rough, _) = (
        _integrated(frame, start, signal, times, t) for t in (1e-11, 1e-8)
    )
    count = min(len(fine), len(rough))
    fine, simulator = fine[:count], frame.simulator
    doubt = 10 * np.linalg.norm(fine - rough[:count], axis=1) + 10 * NEAR
    stays = np.logical_and.accumulate(simulator.domain.depth(fine) >= -1e-10)
    depth = np.where(stays, union_depth(simulator.unsafe, fine) - doubt, -np.inf)
    if not depth.max() > 0:
        return None
    last = int(np.argmax(depth >= min(depth.max(), 5e-3)))
    switches = np.flatnonzero((values[1 : last + 1] != values[:last]).any(axis=1)) + 1
    rows = np.union1d(np.linspace(0, last, _ROWS).astype(int), switches)
    return Violation(times[rows], np.vstack([state, frame.states(fine[rows[1:]])]), values[rows])


def _initial_state(frame: Frame, start: np.ndarray) -> np.ndarray | None:
    """Exactly initial; or, for a curve or surface, which may hold no rational point, nearly so."""
    original, back = frame.original, frame.coordinates.inverse()
    for region in original.initial:
        if (state := exact_member(region + original.domain, back, start)) is not None:
            return np.array(state, dtype=float)
    for region, found in zip(frame.system.initial, frame.initial, strict=True):
        shape = Shape(region + frame.system.domain, len(start))
        thin = shape.depth(found.points).max() < 30 * NEAR
        if thin and shape.depth(start[None])[0] >= -NEAR:
            return frame.states(start)
    return None


def _grid(signal: Signals, end: float) -> np.ndarray:
    """Dense, to see a brief exit from the domain; and holding every switch of the disturbances."""
    switches = [0.0]
    while (following := switches[-1] + signal.at(np.array(switches[-1:]))[1][0]) < end:
        switches.append(following)
    return np.union1d(np.linspace(0, end, 20_000), switches)


def _integrated(
    frame: Frame, start: np.ndarray, signal: Signals, times: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The states at `times`, or at the first ones if the trajectory blows up; and disturbances."""
    field, values = frame.simulator.field, signal[np.zeros(len(times), dtype=int)].at(times)[0]
    cuts = [0, *(np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1), len(times) - 1]

    def blown_up(_: float, state: np.ndarray, __: np.ndarray) -> float:
        return 1e6 - abs(state).max()

    blown_up.terminal = True  # type: ignore[attr-defined]
    states = [start]
    for first, last in pairwise(cuts):
        if first == last:
            continue
        try:
            part = solve_ivp(
                lambda _, state, held: field(np.concatenate([state, held])[None])[0],
                (times[first], times[last]),
                states[-1],
                method="LSODA",
                t_eval=times[first + 1 : last + 1],
                events=blown_up,
                args=(values[first],),
                rtol=tolerance,
                atol=tolerance,
            )
        except ValueError:  # it blew up so fast that the moment could not be bracketed
            break
        states.extend(np.transpose(part.y))
        if part.status:
            break
    return np.array(states), values
