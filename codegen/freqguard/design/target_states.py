"""The states that each guard is aimed at: where switches happen, and a spread around them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import product

import numpy as np

from freqguard.design.corners import Corners
from freqguard.design.entries import asked
from freqguard.design.modes import Band, Modes
from freqguard.design.monitor import probes
from freqguard.design.supervisor_tables import Constants
from freqguard.design.switching import Leg, reference_entry, truly_safe
from freqguard.synthesis.linear.task import TargetStates
from freqguard.synthesis.oracle import Oracle

# Each of these is a share of the margin that a state's future uses: it is truly safe below 1.
_EDGES = (0.998, 0.995, 0.99, 0.98, 0.96, 0.92)  # where a trajectory leaves the true region
_MINOR_EDGES = (0.98, 0.92)
_INSIDE = 0.95  # a guard should accept all such states along its routes
_WELL_INSIDE = 0.9  # and these, where it is less pressed
_LATE_ENTRY = 0.93
_SPREAD_INSIDE = 0.97
_DRAWN_IN = 0.85

_ENTRY_WEIGHT = 10
_STEP_DOWN_WEIGHT = 20
_MINOR_WEIGHT = 1
_PROBED_SHARES = (0.4, 0.7, 0.9, 1.0)  # of the design loss
_BEYOND_CALM = 1.2
_ALONG_LEG = 14
_STANDING_SHARES = (-0.1, 0.0, 0.15, 0.4, 0.7)  # of the design loss
_STANDING_HIGH = 0.25
_CALM_WEIGHT = 3
_SWINGS = ((-0.3, 0.05), (-0.3, 0.3), (-0.5, 0.15), (-0.5, 0.5))  # from one share to another
_WANDERING_WEIGHT = 2
# More weight or margin for the spread covers more of the true region, and narrows the deadbands.
_SPREAD = 300
_SPREAD_WEIGHT = 0.12
_PAD = 0.28  # of each state's range along the trajectories


@dataclass(frozen=True)
class _Route:
    """A leg from which a switch may be made, and how much that switch matters."""

    leg: Leg
    weight: float
    ends: float = np.inf


@dataclass(frozen=True, eq=False)
class StateChooser:
    modes: Modes
    band: Band
    constants: Constants
    corner: int = 0

    def targets(self, mode: int) -> TargetStates:
        ends = [self.modes.oracle(mode, inertia) for inertia in sorted(set(self.band))]
        parts = [part for route in self._routes(mode) for part in _along(route, ends)]
        parts.append((self._calm(mode, ends), _CALM_WEIGHT))
        parts.append((self._wandering(mode, ends), _WANDERING_WEIGHT))
        parts.append((self._spread(ends, np.random.default_rng(mode)), _SPREAD_WEIGHT))
        weights = [np.full(len(states), weight) for states, weight in parts]
        return TargetStates(
            np.concatenate([states for states, _ in parts]), np.concatenate(weights)
        )

    @cached_property
    def _sides(self) -> range:
        """Below nominal, and above if the supervisor asks other questions there."""
        constants = self.constants
        questions = {
            (constants.loss_pu[self.corner][n], constants.stay_limit_hz[0][n]) for n in (0, 1)
        }
        return range(len(questions))

    def _settled(self, side: int, share: float) -> np.ndarray:
        """Where a share of that side's loss leads in mode 1."""
        constants, corner = self.constants, self.corner
        more_pu = share * constants.loss_pu[corner][side] - constants.loss_pu[corner][0]
        return constants.equilibrium[corner][0] + more_pu * np.array(constants.by_loss[corner][0])

    def _probed(
        self,
        mode: int,
        side: int,
        states: np.ndarray,
        standing: float = 1.0,
        released_at: float | None = None,
    ) -> np.ndarray:
        """Where the monitor evaluates the guard, for a state or for rows of them."""
        every = np.tile(np.atleast_2d(states), (self.constants.corners, 1, 1))
        question = asked(self.constants, every, side, standing, released_at)
        return probes(self.constants, question, self.corner, mode).reshape(states.shape)

    @cached_property
    def _visited(self) -> np.ndarray:
        legs = [self._unsupported(self.band[0]), *(leg for _, leg in self._supported)]
        return np.concatenate([_thinned(leg.samples[1], 100) for leg in legs])

    def _unsupported(self, inertia_s: float) -> Leg:
        return self.modes.held(1, inertia_s)

    @cached_property
    def _supported(self) -> list[tuple[int, Leg]]:
        """Each mode entered at the reference deadband, and as late as it can be."""
        unsupported, legs = self._unsupported(self.band[0]), []
        for mode in self.modes.numbers[1:]:
            oracle = self.modes.oracle(mode, self.band[0])
            reference = reference_entry(unsupported, oracle)
            latest = unsupported.last_moment(truly_safe(oracle, _LATE_ENTRY))
            times = [time for time in (reference, latest) if time is not None and time < np.inf]
            legs += [(mode, unsupported.then(oracle, time)) for time in times]
        return legs

    def _routes(self, mode: int) -> Iterator[_Route]:
        settings, inertia_s = self.modes.case.supervisor, self.band[0]
        oracle, unsupported = self.modes.oracle(mode, inertia_s), self._unsupported(inertia_s)
        latest = unsupported.last_moment(truly_safe(oracle))
        yield _Route(unsupported, _ENTRY_WEIGHT, np.inf if latest is None else latest)
        # Until it is told the inertia, the supervisor asks every band about any trajectory.
        grid = self.modes.case.grid
        for other in sorted({self.band[1], grid.inertia_s, grid.inertia_max_s} - {inertia_s}):
            yield _Route(self._unsupported(other), _MINOR_WEIGHT)
        if mode in (settings.support, *settings.recovery, 1):
            below, *above = self._sides
            falls = [(below, 0.0, share) for share in _PROBED_SHARES]
            # A loss from an offset above nominal starts further from the equilibrium.
            falls += [(below, -_STANDING_HIGH, 1.0), *((side, 0.0, 1.0) for side in above)]
            for side, before, after in falls:
                settled = np.array([self._settled(side, share) for share in (before, after)])
                start, end = self._probed(mode, side, settled)
                yield _Route(Leg(replace(unsupported.mode, equilibrium=end), start), _MINOR_WEIGHT)
        for before, leg in self._supported:
            if before == settings.support and mode in (*settings.recovery, 1) and mode != before:
                yield _Route(leg, _STEP_DOWN_WEIGHT)
            elif before != mode and (mode == 1 or before in settings.recovery):
                yield _Route(leg, _MINOR_WEIGHT)
        for between in set(settings.recovery) - {1, mode}:
            if mode in (1, settings.support):
                yield from self._recoveries(between)

    def _recoveries(self, between: int) -> Iterator[_Route]:
        oracle, support = self.modes.oracle(between, self.band[0]), self.constants.support
        for leg in [leg for mode, leg in self._supported if mode == support][-1:]:
            for _, closes in leg.windows(truly_safe(oracle, _WELL_INSIDE))[:1]:
                yield _Route(leg.then(oracle, min(closes, leg.samples[0][-1])), _MINOR_WEIGHT)

    def _calm(self, mode: int, ends: list[Oracle]) -> np.ndarray:
        """Rest and pre-event offsets as the supervisor asks about them, and somewhat beyond.

        They are the furthest of all from the equilibrium, and a guard that just missed them would
        never let support end.
        """
        centre = ends[0].equilibrium
        found = [centre, *(self._settled(0, share) for share in _STANDING_SHARES)]
        for side, share in product(self._sides, _STANDING_SHARES):
            away = self._probed(mode, side, self._settled(side, share), 1.0, share) - centre
            found += [centre + away, centre + _BEYOND_CALM * away]
        if self.constants.standing_pu[self.corner]:
            for side, standing in product(self._sides, (0.0, 1.0)):
                at_rest = standing * self.modes.standing[0]
                away = self._probed(mode, side, at_rest, standing, 0.0) - centre
                found += [centre + away, centre + _BEYOND_CALM * away]
        states = np.unique(found, axis=0)
        return states[_room_used(ends, states) < _INSIDE]

    def _wandering(self, mode: int, ends: list[Oracle]) -> np.ndarray:
        """A grid that swings through nominal, where the governor still pushes the other way."""
        first, centre = self.modes.oracle(1, self.band[0]), ends[0].equilibrium
        if mode != self.constants.support:
            return np.empty((0, len(centre)))
        found = []
        for before, after in _SWINGS:
            target = replace(first, equilibrium=after * first.equilibrium)
            states = Leg(target, before * first.equilibrium).samples[1]
            found.append(_thinned(states[states[:, 0] <= 0], 5))
        states = np.concatenate([self._probed(mode, n, np.concatenate(found)) for n in self._sides])
        return states[_room_used(ends, states) < _WELL_INSIDE]

    def _spread(self, ends: list[Oracle], random: np.random.Generator) -> np.ndarray:
        """Safe states that no design trajectory visits. A source's inner states stay plausible."""
        plant, count = self.modes.plant, 20 * _SPREAD
        axes = np.eye(self.modes.size)
        directions = {index: axes[index] for index in range(1 + plant.governor_size)}
        for which, rotor in enumerate(plant.rotors):
            directions[rotor.index] = self.modes.settled_with_rotor(which)
        states = random.choice(self._visited, count)
        for index, direction in directions.items():
            low, high = self._visited[:, index].min(), self._visited[:, index].max()
            pad = _PAD * (high - low)
            moves = random.uniform(low - pad, high + pad, count) - states[:, index]
            states += np.outer(moves, direction)
        # The true region is convex: an unsafe state is drawn in to just inside its boundary.
        centre, used = ends[0].equilibrium, _room_used(ends, states)
        outside = np.flatnonzero(used >= 1)[: _SPREAD // 4]
        pulled = centre + (states[outside] - centre) * (_DRAWN_IN / used[outside, None])
        return np.concatenate([pulled, states[used < _SPREAD_INSIDE]])[:_SPREAD]


def target_states(
    corners: Corners, constants: Constants
) -> Callable[[int, Band, int], TargetStates]:
    """For a corner's index, a band and a mode."""

    @cache
    def chooser(corner: int, band: Band) -> StateChooser:
        return StateChooser(corners.models[corner].as_guarded, band, constants, corner)

    return lambda corner, band, mode: chooser(corner, band).targets(mode)


def _room_used(ends: list[Oracle], states: np.ndarray) -> np.ndarray:
    return np.max([end.room_used(states) for end in ends], axis=0)


def _along(route: _Route, ends: list[Oracle]) -> Iterator[tuple[np.ndarray, float]]:
    times, states = route.leg.samples
    used = _room_used(ends, states)
    yield _thinned(states[(used < _INSIDE) & (times <= route.ends)], _ALONG_LEG), route.weight
    for level in _EDGES if route.weight > _MINOR_WEIGHT else _MINOR_EDGES:
        for index in np.flatnonzero(np.diff(used < level) & (times[:-1] <= route.ends))[:4]:
            share = (level - used[index]) / (used[index + 1] - used[index])
            edge = states[index] + share * (states[index + 1] - states[index])
            yield edge[None], route.weight


def _thinned(states: np.ndarray, count: int) -> np.ndarray:
    """About `count` of the states, evenly spaced along the path that they trace."""
    if len(states) <= count:
        return states
    spans = np.ptp(states, axis=0)
    steps = np.diff(states, axis=0) / np.where(spans > 1e-9 * spans.max(), spans, np.inf)
    length = np.concatenate([[0], np.cumsum(np.linalg.norm(steps, axis=1))])
    return states[np.unique(np.searchsorted(length, np.linspace(0, length[-1], count)))]
