"""The states that each guard is aimed at: where switches happen, and a spread around them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from freqguard.design.modes import Band, Modes
from freqguard.design.supervisor_fit import probe_scale
from freqguard.design.supervisor_tables import Constants
from freqguard.design.switching import Leg, from_rest, reference_entry, truly_safe
from freqguard.synthesis.linear.task import WantedStates
from freqguard.synthesis.oracle import Oracle

# Where a trajectory leaves the true region, states are taken at these shares of the room.
_EDGE_LOADS = (0.998, 0.995, 0.99, 0.98, 0.96, 0.92)
_ALONG_LEG = 14
_STANDING_SHARES = (-0.1, 0.0, 0.15, 0.4, 0.7)  # of the design loss
_STANDING_HIGH = 0.25
_CALM_WEIGHT = 3
_SWINGS = ((-0.3, 0.05), (-0.3, 0.3), (-0.5, 0.15), (-0.5, 0.5))  # from one share to another
_WANDERING_WEIGHT = 2
# More weight or room for the spread covers more of the true region, and narrows the deadbands.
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

    def wanted(self, mode: int) -> WantedStates:
        corners = [self.modes.oracle(mode, inertia) for inertia in sorted(set(self.band))]
        parts = [part for route in self._routes(mode) for part in _along(route, corners)]
        parts.append((self._calm(mode, corners), _CALM_WEIGHT))
        parts.append((self._wandering(mode, corners), _WANDERING_WEIGHT))
        parts.append((self._spread(corners, np.random.default_rng(mode)), _SPREAD_WEIGHT))
        weights = [np.full(len(states), weight) for states, weight in parts]
        return WantedStates(
            np.concatenate([states for states, _ in parts]), np.concatenate(weights)
        )

    @cached_property
    def _visited(self) -> np.ndarray:
        legs = [self._unsupported(self.band[0]), *(leg for _, leg in self._supported)]
        return np.concatenate([_thinned(leg.samples[1], 100) for leg in legs])

    def _unsupported(self, inertia_s: float) -> Leg:
        return from_rest(self.modes.oracle(1, inertia_s))

    @cached_property
    def _supported(self) -> list[tuple[int, Leg]]:
        """Each mode entered at the reference deadband, and as late as it can be."""
        unsupported, legs = self._unsupported(self.band[0]), []
        for mode in self.modes.numbers[1:]:
            oracle = self.modes.oracle(mode, self.band[0])
            reference = reference_entry(unsupported, oracle)
            latest = unsupported.last_moment(truly_safe(oracle, 0.93))
            times = [time for time in (reference, latest) if time is not None and time < np.inf]
            legs += [(mode, unsupported.then(oracle, time)) for time in times]
        return legs

    def _routes(self, mode: int) -> Iterator[_Route]:
        settings, inertia_s = self.modes.case.supervisor, self.band[0]
        oracle, unsupported = self.modes.oracle(mode, inertia_s), self._unsupported(inertia_s)
        latest = unsupported.last_moment(truly_safe(oracle))
        yield _Route(unsupported, 10, np.inf if latest is None else latest)
        # Until it is told the inertia, the supervisor asks every band about any trajectory.
        grid = self.modes.case.grid
        for other in sorted({self.band[1], grid.inertia_s, grid.inertia_max_s} - {inertia_s}):
            yield _Route(self._unsupported(other), 1)
        if mode in (settings.support, *settings.recovery, 1):
            below, above = (probe_scale(self.constants, mode, side) or 1.0 for side in (0, 1))
            for share in (0.4, 0.7, 0.9, 1.0):
                yield _Route(_as_probed(unsupported, oracle, share, below), 1)
            # A loss that finds the frequency standing high starts further from the equilibrium.
            high = Leg(unsupported.mode, -_STANDING_HIGH * unsupported.mode.equilibrium)
            yield _Route(_as_probed(high, oracle, 1.0, below), 1)
            loss, surplus = self.constants.loss_pu
            if (scale := above * (surplus / loss)) != below:
                yield _Route(_as_probed(unsupported, oracle, 1.0, scale), 1)
        for before, leg in self._supported:
            if before == settings.support and mode in (*settings.recovery, 1) and mode != before:
                yield _Route(leg, 20)
            elif before != mode and (mode == 1 or before in settings.recovery):
                yield _Route(leg, 1)
        for between in set(settings.recovery) - {1, mode}:
            if mode in (1, settings.support):
                yield from self._recoveries(between)

    def _recoveries(self, between: int) -> Iterator[_Route]:
        oracle, support = self.modes.oracle(between, self.band[0]), self.constants.support
        for leg in [leg for mode, leg in self._supported if mode == support][-1:]:
            for _, closes in leg.windows(truly_safe(oracle, 0.9))[:1]:
                yield _Route(leg.then(oracle, min(closes, leg.samples[0][-1])), 1)

    def _calm(self, mode: int, corners: list[Oracle]) -> np.ndarray:
        """Rest and standing offsets as the supervisor asks about them, and somewhat beyond.

        They are the furthest of all from the equilibrium, and a guard that just missed them would
        never let support end.
        """
        centre, constants = corners[0].equilibrium, self.constants
        offset = self.modes.oracle(1, self.band[0]).equilibrium
        ratio = constants.loss_pu[1] / constants.loss_pu[0]
        found = [centre, *(share * offset for share in _STANDING_SHARES)]
        for side, loss_share in enumerate((1.0, ratio)):
            for share in _STANDING_SHARES:
                scale = probe_scale(constants, mode, side, released_at=share) or 1.0
                away = scale * (share * offset - loss_share * centre)
                found += [centre + away, centre + 1.2 * away]
        states = np.unique(found, axis=0)
        return states[_load(corners, states) < 0.95]

    def _wandering(self, mode: int, corners: list[Oracle]) -> np.ndarray:
        """A grid that swings through nominal, where the governor still pushes the other way."""
        first, centre = self.modes.oracle(1, self.band[0]), corners[0].equilibrium
        if mode != self.constants.support:
            return np.empty((0, len(centre)))
        found = []
        for before, after in _SWINGS:
            target = replace(first, equilibrium=after * first.equilibrium)
            states = Leg(target, before * first.equilibrium).samples[1]
            found.append(_thinned(states[states[:, 0] <= 0], 5))
        loss, surplus = self.constants.loss_pu
        sides = {
            (probe_scale(self.constants, mode, side) or 1.0, (1.0, surplus / loss)[side])
            for side in (0, 1)
        }
        probes = np.concatenate(
            [
                centre + scale * (np.concatenate(found) - share * centre)
                for scale, share in sorted(sides)
            ]
        )
        return probes[_load(corners, probes) < 0.9]

    def _spread(self, corners: list[Oracle], random: np.random.Generator) -> np.ndarray:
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
        centre, loads = corners[0].equilibrium, _load(corners, states)
        outside = np.flatnonzero(loads >= 1)[: _SPREAD // 4]
        pulled = centre + (states[outside] - centre) * (0.85 / loads[outside, None])
        return np.concatenate([pulled, states[loads < 0.97]])[:_SPREAD]


def _as_probed(unsupported: Leg, mode: Oracle, share: float, scale: float) -> Leg:
    """The unsupported leg under a share of the loss, scaled about a mode's equilibrium."""
    source = unsupported.mode
    start, end = (mode.equilibrium + scale * (x - mode.equilibrium) for x in
                  (unsupported.start, share * source.equilibrium))  # fmt: skip
    return Leg(Oracle(source.a, end, source.normals, source.bounds), start)


def _load(corners: list[Oracle], states: np.ndarray) -> np.ndarray:
    return np.max([corner.room_used(states) for corner in corners], axis=0)


def _along(route: _Route, corners: list[Oracle]) -> Iterator[tuple[np.ndarray, float]]:
    times, states = route.leg.samples
    loads = _load(corners, states)
    yield _thinned(states[(loads < 0.95) & (times <= route.ends)], _ALONG_LEG), route.weight
    for level in _EDGE_LOADS if route.weight > 1 else _EDGE_LOADS[3::2]:
        for index in np.flatnonzero(np.diff(loads < level) & (times[:-1] <= route.ends))[:4]:
            share = (level - loads[index]) / (loads[index + 1] - loads[index])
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
