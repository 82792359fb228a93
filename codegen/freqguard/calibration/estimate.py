"""One fit of the case's grid to all the trips, with the uncertainty of each value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.stats import chi2

from freqguard.calibration.trips import LONGEST_S, Trip
from freqguard.calibration.wander import Wander, likeliest, whitened
from freqguard.case import Case, keys
from freqguard.fitting.response import Response
from freqguard.fitting.search import best_of, refined

INERTIA = "grid.inertia_s"
_STEP_S = 0.05
# The fit runs to this many times the nadir's time. Later, secondary control and wander take over.
_PAST_THE_NADIR, _SHORTEST_S = 2.5, 20.0
_LEAST_DAMPING = 0.1  # a logarithm needs a start above zero
_LEAST_LAG_S = 0.02
# Each trip's own values: its onset's shift in s, and the logarithms of factors on the others.
_ONSET, _LOSS, _OWN_INERTIA, _OWN_DROOP = range(4)
_OWN_SPREADS = (2.0, 3.0, 0.3, 0.3)
_SPREAD = 1.0  # of the logarithm of each of the case's values, before the data are seen
_LEARNT = 0.7  # the data fix a value if they narrow that to this, which halves its variance
_NO_WORSE = 4.0  # in the sum of squares: two standard deviations
_BY_CHANCE = 0.005
_NUDGE = 1e-5

Values = dict[str, float]  # by dotted key


def fitted_keys(case: Case) -> Iterator[str]:
    """A lag of 0 has no state, and stays so."""
    yield from (INERTIA, "grid.damping")
    for number, fleet in enumerate(case.grid.fleets, 1):
        table = f"grid.governors[{number}]" if case.grid.governors else "grid"
        names = ("droop", "governor_time_s", *keys.GOVERNORS[fleet.governor])
        yield from (f"{table}.{name}" for name in names if getattr(fleet, name))


def stated(case: Case, key: str) -> tuple[float, float]:
    """The ends of the key's range in the case, or its one value twice."""
    if span := next((span for span in case.ranges if span.key == key), None):
        return span.low, span.high
    table, _, name = key.rpartition(".")
    owner = case.grid if table == "grid" else case.grid.governors[int(table[-2]) - 1]
    return (getattr(owner, name),) * 2


def allowed(key: str) -> tuple[float, float]:
    name = key.rpartition(".")[2]
    known = {
        k: limits for each in (keys.GRID, *keys.GOVERNORS.values()) for k, limits in each.items()
    }
    least = _LEAST_LAG_S if name.endswith("_time_s") else 1e-3
    return max(known[name].low or 0, least), known[name].high or np.inf


class Model:
    """From a vector, the logarithms of `keys` and then each trip's own values, to the errors."""

    def __init__(self, case: Case, trips: Sequence[Trip]) -> None:
        self.keys, self.trips = list(fitted_keys(case)), trips
        middles = {s.key: (s.low + s.high) / 2 for s in case.ranges if s.key.startswith("grid.")}
        self._case = case.at(middles)
        self._response = lru_cache(16 * len(trips) + 64)(self._new_response)
        self._fall = lru_cache(32 * len(trips))(self._new_fall)
        given = {key: float(np.mean(stated(case, key))) for key in self.keys}
        given["grid.damping"] = given["grid.damping"] or 1e-3
        self.given = np.concatenate([np.log([*given.values()]), np.zeros(4 * len(trips))])
        self.centre = self.given.copy()
        self.centre[1] = np.log(max(given["grid.damping"], _LEAST_DAMPING))
        self.spreads = np.array([_SPREAD] * len(given) + [*_OWN_SPREADS] * len(trips))
        ends = np.log([allowed(key) for key in self.keys]).T
        reach = 2 * self.spreads[len(given) :]
        self.low, self.high = np.append(ends[0], -reach), np.append(ends[1], reach)

    def own(self, slot: int) -> np.ndarray:
        """The places in a vector of one of the trips' own values."""
        return len(self.keys) + 4 * np.arange(len(self.trips)) + slot

    def values(self, vector: np.ndarray, n: int) -> Values:
        """The grid at trip `n`."""
        values = dict(zip(self.keys, np.exp(vector).tolist(), strict=False))
        own = np.exp(vector[len(self.keys) + 4 * n :]).tolist()
        values[INERTIA] = self.trips[n].event.inertia_s or values[INERTIA] * own[_OWN_INERTIA]
        return {k: v * own[_OWN_DROOP] if k.endswith("droop") else v for k, v in values.items()}

    def loss_pu(self, vector: np.ndarray, n: int) -> float:
        trip = self.trips[n]
        guess = -np.sign(trip.onset.turn_hz) * self._case.safety.loss_pu / 2
        return float((trip.event.loss_pu or guess) * np.exp(vector[self.own(_LOSS)[n]]))

    def shift_s(self, vector: np.ndarray, n: int) -> float:
        return float(vector[self.own(_ONSET)[n]])

    def change_hz(self, vector: np.ndarray, n: int, time_s: np.ndarray) -> np.ndarray:
        fall = self._fall(n, tuple(self.values(vector, n).values()), self.loss_pu(vector, n))
        return np.interp(time_s - self.shift_s(vector, n), _STEP_S * np.arange(len(fall)), fall)

    def errors_hz(self, vector: np.ndarray) -> list[np.ndarray]:
        return [
            trip.deviation_hz - trip.start_hz - self.change_hz(vector, n, trip.time_s)
            for n, trip in enumerate(self.trips)
        ]

    def _new_response(self, values: tuple[float, ...]) -> Response:
        end_s = max(trip.time_s[-1] for trip in self.trips) + 2 * _OWN_SPREADS[_ONSET]
        case = self._case.at(dict(zip(self.keys, values, strict=True)))
        return Response(case, _STEP_S, round(end_s / _STEP_S) + 2)

    def _new_fall(self, n: int, values: tuple[float, ...], loss_pu: float) -> np.ndarray:
        return self._response(values).deviation_hz(loss_pu, self.trips[n].start_hz)


@dataclass(frozen=True, eq=False)
class Estimate:
    model: Model
    vector: np.ndarray
    free: np.ndarray  # which of its entries are fitted
    wander: Wander = Wander()  # noqa: RUF009

    @property
    def trips_differ(self) -> bool:
        return bool(self.free[self.model.own(_OWN_DROOP)].any())

    def with_free(self, places: np.ndarray | int, is_free: bool | np.ndarray) -> "Estimate":
        """What is not fitted has the case's value."""
        free = self.free.copy()
        free[places] = is_free
        return replace(self, free=free, vector=np.where(free, self.vector, self.model.given))

    def fitted(self, *other_starts: np.ndarray) -> "Estimate":
        model, free = self.model, self.free
        factors = [self.wander.factor(trip) for trip in model.trips]

        def whole(part: np.ndarray) -> np.ndarray:
            vector = self.vector.copy()
            vector[free] = part
            return vector

        def errors(part: np.ndarray) -> np.ndarray:
            prior = (part - model.centre[free]) / model.spreads[free]
            return np.concatenate([*map(whitened, factors, model.errors_hz(whole(part))), prior])

        bounds = model.low[free], model.high[free]
        if other_starts:
            starts = np.array([self.vector, *other_starts])[:, free]
            return replace(self, vector=whole(best_of(errors, starts, *bounds)))
        return replace(self, vector=whole(refined(errors, self.vector[free], *bounds)))

    def reweighed(self) -> "Estimate":
        model = self.model
        errors, precision = model.errors_hz(self.vector), model.spreads[self.free] ** -2.0
        wander = likeliest(self.wander, model.trips, errors, self._slopes(), precision)
        return replace(self, wander=wander).fitted()

    def sum_of_squares(self) -> float:
        pairs = zip(self.model.trips, self.model.errors_hz(self.vector), strict=True)
        return sum((whitened(self.wander.factor(trip), e) ** 2).sum() for trip, e in pairs)

    def covariance(self) -> np.ndarray:
        """Of the whole vector."""
        information = np.diag(self.model.spreads[self.free] ** -2.0)
        for trip, slope in zip(self.model.trips, self._slopes(), strict=True):
            white = whitened(self.wander.factor(trip), slope)
            information += white.T @ white
        whole = np.zeros((len(self.vector),) * 2)
        whole[np.ix_(self.free, self.free)] = np.linalg.inv(information)
        return whole

    def _slopes(self) -> list[np.ndarray]:
        nudges = _NUDGE * np.eye(len(self.vector))[self.free]
        here = self.model.errors_hz(self.vector)
        there = zip(*(self.model.errors_hz(self.vector + nudge) for nudge in nudges), strict=True)
        return [(np.array(b) - a).T / _NUDGE for a, b in zip(here, there, strict=True)]


def has_scale(trip: Trip) -> bool:
    """With neither its size nor the inertia, a trip shows only ratios."""
    return trip.event.loss_pu is not None or trip.event.inertia_s is not None


def estimate(case: Case, trips: Sequence[Trip]) -> Estimate:
    """With every value fitted. If no trip has a scale, the inertia is the case's."""
    early = [trip.until(LONGEST_S / 2) for trip in trips]
    nadir_s = float(np.median([trip.time_s[trip.furthest] for trip in early]))
    end_s = min(max(_PAST_THE_NADIR * nadir_s, _SHORTEST_S), LONGEST_S)
    model = Model(case, [trip.until(end_s) for trip in trips])
    unstated = np.array([trip.event.inertia_s is None for trip in trips])
    free = np.arange(len(model.given)) < len(model.keys)
    free[0] = unstated.any() and any(map(has_scale, trips))
    free[model.own(_ONSET)] = True
    free[model.own(_LOSS)] = [trip.event.loss_pu is None for trip in trips]
    found = Estimate(model, np.where(free, model.centre, model.given), free)
    found = found.fitted(*_rescaled(found)).reweighed()
    if len(trips) < 2:
        return found
    # Trips on different days meet different grids, and their mean would hide the weakest.
    apart = found.with_free(model.own(_OWN_DROOP), True)
    apart = apart.with_free(model.own(_OWN_INERTIA), unstated & free[0]).fitted().reweighed()
    gain = replace(found, wander=apart.wander).fitted().sum_of_squares() - apart.sum_of_squares()
    return apart if gain > chi2.isf(_BY_CHANCE, apart.free.sum() - free.sum()) else found


def _rescaled(found: Estimate) -> Iterator[np.ndarray]:
    """Other starts: the case's grid at the size that the falls show, with other lags."""
    model, vector = found.model, found.vector
    shown = [
        trip.fall_hz / -model.change_hz(vector, n, trip.time_s[trip.furthest])
        for n, trip in enumerate(model.trips)
    ]
    weaker = np.log(np.clip(np.median(shown), 0.01, 100))
    for slower in (-0.7, 0.7):
        changes = [
            weaker if key.endswith("droop") else slower if key.endswith("_time_s") else 0
            for key in model.keys
        ]
        changes[:2] = -weaker, -weaker
        yield vector + np.pad(changes, (0, len(vector) - len(changes)))


def without_unfixed(found: Estimate) -> Estimate:
    """Each value that the data cannot fix goes back to the case's, unless they speak against it."""
    tried, least = set[int](), found.sum_of_squares()
    while True:
        spreads = np.sqrt(found.covariance().diagonal())[: len(found.model.keys)]
        loose = [int(n) for n in np.argsort(-spreads) if spreads[n] > _LEARNT and n not in tried]
        if not loose:
            return found
        tried.add(loose[0])
        held = found.with_free(loose[0], False).fitted()
        found = held if held.sum_of_squares() <= least + _NO_WORSE else found


def ratios(values: Mapping[str, float]) -> tuple[float, float]:
    """Damping and the governors' settled response, each over 2H, in 1/s."""
    response = sum(1 / value for key, value in values.items() if key.endswith(".droop"))
    return values["grid.damping"] / (2 * values[INERTIA]), response / (2 * values[INERTIA])
