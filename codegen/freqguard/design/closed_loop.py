"""The closed loop that is proved: each plant, the supervisor's own tables, and its monitor."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from freqguard.design.allowances import reserved_allowances
from freqguard.design.corners import Corners
from freqguard.design.futures import fall_time_s
from freqguard.design.modes import Band, Modes
from freqguard.design.ranges import Point, in_words, inside, searched, vertices
from freqguard.design.supervisor_tables import Constants
from freqguard.proof.algebra import Affine
from freqguard.proof.conditions import fields
from freqguard.proof.enclosure import require
from freqguard.proof.loop.balls import Ball, above, exponential, orbit, squares
from freqguard.proof.loop.sampling import Loop, Plant, Supervisor
from freqguard.proof.loop.theorem import Event, Pass

DRIFT_S = 20.0  # the pre-event imbalance is any signal within its bound, through this lag
_RATE, _READING = 0, 1  # of the supervisor's states
_ROW_DOUBLINGS = 3  # a guard's rows are taken at 2³ instants, then as many twice as far apart
_ROW_LEVELS = 5
_MOST_ENDS = 128
_INSIDE = 8


@dataclass(frozen=True, eq=False)
class Variant:
    """One plant with its instruments."""

    point: Point
    band: int
    inertia_s: float
    lag_s: float
    delay_s: float

    def __str__(self) -> str:
        own = {"H": self.inertia_s, "meter lag": self.lag_s, "delay": self.delay_s}
        return in_words({**self.point, **own})


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    corners: Corners
    constants: Constants

    @cached_property
    def variants(self) -> list[Variant]:
        """Every corner of the ranges, with the slowest instruments and with the quickest. Then
        some plants and instruments in between."""
        case, settings = self.corners.case, self.corners.case.supervisor
        slowest = (settings.meter_time_s, float(f"{settings.dead_time_s:.12g}"))
        quickest = (settings.shortest_meter_time_s, 0.0)
        instruments = dict.fromkeys([slowest, quickest])
        points = {str(sorted(p.items())): p for p in (*self.corners.points, *vertices(case))}
        inertias = [(n, end) for n, band in enumerate(case.grid.bands) for end in sorted(set(band))]
        others = list(product(instruments, inertias))
        # With very many, only the guards' own corners meet them all. Each other point meets the
        # first, which is presumably the worst, and one more in turn.
        few, own = len(others) * len(points) <= _MOST_ENDS, len(self.corners.points)
        found = [
            Variant(point, *inertia, *timing)
            for which, (timing, inertia) in enumerate(others)
            for number, point in enumerate(points.values())
            if few or number < own or which in (0, 1 + number % max(len(others) - 1, 1))
        ]
        count = _INSIDE if searched(case) or inertias[1:] else _INSIDE // 4
        for point, (which, inertia, lag, delay) in inside(case, count, 4):
            band = int(which * len(case.grid.bands))
            spans = (case.grid.bands[band], (quickest[0], slowest[0]), (0.0, slowest[1]))
            values = [
                min(max(float(f"{low + share * (high - low):.3g}"), low), high)
                for share, (low, high) in zip((inertia, lag, delay), spans, strict=True)
            ]
            found.append(Variant(point, band, *values))
        return found

    @property
    def sides(self) -> list[int]:
        """The surplus is the loss's mirror image, unless the case or the tables tell them apart."""
        tables = (self.constants.loss_pu, self.constants.stay_limit_hz, self.constants.least_scale)
        safety = self.corners.case.safety
        same = safety.loss_pu == safety.surplus_pu and all(
            np.array_equal(*np.moveaxis(np.array(table), -1, 0)) for table in tables
        )
        return [0] if same and safety.below_hz == safety.above_hz else [0, 1]

    def event(self, side: int) -> Event:
        safety = self.corners.case.safety
        reserved_hz = sum(part.hz for part in reserved_allowances(self.corners))
        limits = np.array([safety.below_hz, safety.above_hz]) - safety.margin_hz - reserved_hz
        steady_hz = safety.offset_hz + self.corners.case.supervisor.noise_hz
        return Event(float(limits[side]), float(limits[1 - side]), steady_hz)

    def loop(self, variant: Variant, side: int) -> Loop:
        return Loop(_plant(self.corners.model_at(variant.point), variant, side), self.supervisor)

    @cached_property
    def supervisor(self) -> Supervisor:
        """Its states: the rate, the reading, each corner's other estimates, and the powers."""
        c = self.constants
        require(not c.ideal_derivative and not np.any(c.boost_pu), "its command is not linear")
        require(not c.rate_noise_hz_s, "so little margin is left that noise at rest is discounted")
        # A step down then asks for more margin than staying does, and never for less.
        least_pu = np.min(c.loss_pu, axis=1) - 2 * np.array(c.standing_pu)
        require(bool((least_pu > 0).all()), "the pre-event imbalance is larger than the loss")
        size = 2 + c.corners * (c.states - 1) + c.sources
        unit, powers = np.eye(size + c.sources + c.fleets + 1), list(range(size - c.sources, size))
        own, commands, clipped, reading = np.split(unit, np.cumsum([size, c.sources, c.fleets]))
        change = reading - own[_READING]
        rows = [own[_RATE] + c.filtering * (change * c.sample_rate - own[_RATE]), reading]
        for corner, (table,) in enumerate(c.estimator):
            states = own[self._estimates(corner)]
            given = np.vstack([states, change, clipped, commands])
            rows.append(states[1:] + np.array(table)[1 : c.states] @ given)
        rows.append(commands + np.diag(c.lag_kept) @ (own[powers] - commands))
        a, b = np.hsplit(np.vstack(rows), [size])
        return Supervisor(
            a,
            b,
            np.array(c.deadband_hz),
            self.corners.case.supervisor.sample_s,
            np.stack([c.k_inertia, c.k_droop], axis=-1),
            above(np.abs(c.k_droop) * c.droop_deadband_hz),
            c.support - 1,
            np.array(c.power_limit_pu),
            np.array(c.ramp_gap_pu),
            powers,
        )

    def _estimates(self, corner: int) -> list[int]:
        inner = self.constants.states - 1
        return [_READING, *range(2 + corner * inner, 2 + (corner + 1) * inner)]

    @property
    def reasons(self) -> list[tuple[int, int]]:
        """The mode that runs on, and the mode whose guard allows it."""
        waiting = self.corners.models[0].waiting
        return [(mode, guard) for mode in waiting for guard in (self.constants.support, mode)]

    def passes(self, side: int, band: int, limits_hz: dict[int, float] | None = None) -> list[Pass]:
        """One for each reason. The last is for the start, and for a pass on the other side."""
        c, size = self.constants, len(self.supervisor.a)
        ways = []
        for mode, guard in self.reasons:
            limit_hz = limits_hz[mode] if limits_hz else c.stay_limit_hz[mode - 1][side]
            parts = [
                self._rows(side, corner, band, mode, guard, limit_hz) for corner in range(c.corners)
            ]
            rows = Ball.block([[part] for part, _ in parts])
            unknowns = np.r_[
                c.missed_hz + c.hidden_hz,
                min(most for _, most in parts),
                2 * np.array(c.standing_pu),
            ]
            ways.append(Pass(f"B_d{guard} lets mode {mode} run", rows, above(unknowns), mode - 1))
        unit = np.eye(size + 1)
        calm = Ball.of(-unit[[_READING]] - self.event(side).steady * unit[-1])
        return [*ways, Pass("a reading near nominal", calm, np.zeros(0), commanded=False)]

    def _rows(
        self, side: int, corner: int, band: int, mode: int, guard: int, limit_hz: float
    ) -> tuple[Ball, float]:
        """What `risk` ≤ 0 implies at one corner, and the largest excess that leaves a margin."""
        c, size = self.constants, len(self.supervisor.a)
        unit = np.eye(size + 3 + c.corners)
        shortfall, excess, absent, one = (
            Ball.of(unit[[i]]) for i in (size, size + 1, size + 2 + corner, -1)
        )
        state = Ball.of(unit[self._estimates(corner)]) - Ball.of(np.eye(c.states, 1)) @ shortfall
        loss = one * Ball.of(c.loss_pu[corner][side]) - absent + excess
        more = loss - one * Ball.of(c.loss_pu[corner][0])
        if guard != mode:
            ahead = Ball.of(c.ahead[corner * c.inertia_bands + band][mode - 1])
            state += ahead @ Ball.block([[state], [loss], [one]])
        rest, by_loss = (
            Ball.of(np.c_[list(t[corner][guard - 1])]) for t in (c.equilibrium, c.by_loss)
        )
        away = state - rest @ one - by_loss @ more
        room = (Ball.of(limit_hz) + rest[:1]) @ one + by_loss[:1] @ (more + absent)

        # The guard accepts rest + scale·away, and scale is at least guard_room/room.
        futures = self._futures(corner, band, guard)
        margins = -(futures @ Ball.block([[rest], [np.ones((1, 1))]]))
        guard_room = c.guard_room_hz[corner][guard - 1]
        require(guard_room > 0 and by_loss.mid[0, 0] < 0, "a guard has no margin")
        rows = futures[:, :-1] @ away - Ball.of(margins.size / guard_room) @ room
        return rows, float(room.size[0, -1] / -by_loss.mid[0, 0])

    def _futures(self, corner: int, band: int, guard: int) -> Ball:
        key = (corner, band, guard)
        if key not in self._known:
            modes = self.corners.models[corner]
            self._known[key] = Ball.block(
                [[r] for r in _futures(modes, guard, modes.case.grid.bands[band])]
            )
        return self._known[key]

    @cached_property
    def _known(self) -> dict[tuple[int, int, int], Ball]:
        return {}


def _futures(modes: Modes, mode: int, band: Band) -> Iterator[Ball]:
    """Rows on a state and a constant 1, which are below 0 wherever the mode's guard accepts.

    They are the unsafe sets of the system that the guard is proved for, at later instants.
    """
    system, size = modes.system(mode, band), modes.size

    def rows(affine: Affine) -> Ball:
        return Ball.of(
            np.column_stack([np.array(affine.matrix, float), np.array(affine.offset, float)])
        )

    for field in fields(system):
        rates = Ball.block(
            [[rows(Affine.from_polynomials(field.dynamics, size))], [np.zeros((1, size + 1))]]
        )
        unsafe = rows(Affine.from_polynomials([side for (side,) in system.unsafe], size))
        powers = squares(
            exponential(rates, fall_time_s(modes) / 16)[0], _ROW_DOUBLINGS + _ROW_LEVELS + 1
        )
        yield orbit(unsafe, powers[: _ROW_DOUBLINGS + 1])
        for level in range(1, _ROW_LEVELS + 1):
            yield orbit(
                unsafe @ powers[level + _ROW_DOUBLINGS], powers[level : level + _ROW_DOUBLINGS]
            )


def _plant(modes: Modes, variant: Variant, side: int) -> Plant:
    """Without the filter and the lags of the commands, which are the supervisor's. Then come the
    pre-event imbalance and the meter's lag."""
    case, linear, ramped = modes.case, modes.plant, modes.plant.ramped()
    first, by_loss = linear.closed_loop(1, variant.inertia_s)
    (drive, direct), (by_demand, at_once, gains) = linear.command_inputs(), linear.governor_inputs()
    powers = drive - np.outer(by_loss, direct)
    free = first - powers @ linear.open_loop(1).command
    powers[:, list(ramped)] = free[:, list(ramped.values())]
    withheld = (by_demand - np.outer(by_loss, at_once)) * gains
    kept = sorted({*range(modes.size - bool(case.supervisor.filter_s))} - {*ramped.values()})
    size, count = len(kept), len(kept) + 1 + bool(variant.lag_s)
    a, b = np.zeros((count, count)), np.zeros((count, len(direct) + len(gains) + 2))
    a[:size, : size + 1] = np.column_stack([free[:, kept], by_loss])[kept]
    b[:size, :-1] = np.column_stack([powers, by_loss, withheld])[kept]
    a[size, size], b[size, -1] = -1 / DRIFT_S, 1 / DRIFT_S
    if variant.lag_s:
        a[-1, [0, -1]] = 1 / variant.lag_s, -1 / variant.lag_s
    bounds = np.array([*(fleet.deadband_hz for fleet in case.grid.fleets), modes.standing[1]])
    metered = count - 1 if variant.lag_s else 0
    loss_pu = (case.safety.loss_pu, case.safety.surplus_pu)[side]
    return Plant(a, b, loss_pu, bounds, metered, case.supervisor.noise_hz, variant.delay_s)
