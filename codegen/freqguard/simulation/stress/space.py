"""Every run that a case allows, as a box with one axis for each thing that may differ."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from freqguard.case import Case, Range
from freqguard.simulation.bench import METER_KEY, Trial
from freqguard.simulation.scenario import Fault, Scenario, Step

HOME_S = 45.0  # after the last step of a loss, by when support should have ended
SMALL_SHARE = 0.55  # of the design loss
_LEAD_IN_S = 5.0  # for the supervisor to find a standing offset, and a gust to rise
_AFTER_HOME_S = 5.0  # for the dip that follows a late return
_LONGEST_PAUSE_S = 20.0  # between two steps of a loss
_FAULT_SIZES = {"spike": (-0.11, 0.11), "phase": (-2, 2), "hold": (0, 0.03), "gap": (0, 0.05)}
_FAULT_WINDOW_S = 5.0  # after the loss

Point = Mapping[str, float]


@dataclass(frozen=True)
class Space:
    case: Case
    may_tell_inertia: bool = False
    faults: bool = False

    @property
    def sampled_command(self) -> bool:
        """Whether the case expects a converter to follow the supervisor's own command."""
        boosted = any(any(mode.boost_pu) for mode in self.case.modes)
        return boosted or bool(self.case.supervisor.filter_s)

    @cached_property
    def surroundings(self) -> tuple[Range, ...]:
        """The axes that describe the plant and the meters, and not the event."""
        settings, offset_hz = self.case.supervisor, self.case.safety.offset_hz
        others = (
            Range("offset_hz", -offset_hz, offset_hz),
            Range("latency_s", 0.0, settings.latency_s),
            Range("bias_hz", -settings.noise_hz, settings.noise_hz),
        )
        return (*self.case.ranges, *(axis for axis in others if axis.low < axis.high))

    @cached_property
    def axes(self) -> tuple[Range, ...]:
        shares = ["surplus", "size", "phase", "later", "last", "pause", "second_pause"]
        shares += ["told"] * self.may_tell_inertia + ["gust"] * bool(self._winds)
        shares += ["fault", "fault_at", "fault_size"] * self.faults
        return (*self.surroundings, *(Range(name, 0.0, 1.0) for name in shares))

    @property
    def most_samples(self) -> int:
        settings = self.case.supervisor
        events_s = _LEAD_IN_S + 2 * _LONGEST_PAUSE_S + settings.sample_s + 1
        return round((events_s + settings.hold_s + HOME_S + _AFTER_HOME_S) / settings.sample_s)

    @cached_property
    def _winds(self) -> tuple[Range, ...]:
        """A gust moves every turbine's wind, so each must have a range to move in."""
        winds = tuple(axis for axis in self.case.ranges if axis.key.endswith(".wind_m_s"))
        blown = sum(getattr(source, "wind_m_s", None) is not None for source in self.case.sources)
        return winds if len(winds) == blown else ()

    def corners(self, most: int, random: np.random.Generator) -> list[Point]:
        """The design event at each corner, the presumably weakest first; a sample if too many."""
        count, found = 1 + len(self.surroundings), dict.fromkeys((0, 1))
        while len(found) < min(most, 2**count):
            found[int.from_bytes(random.bytes(count // 8 + 1)) % 2**count] = None
        points: list[Point] = []
        for flips in list(found)[:most]:
            surplus = flips & 1
            point = self.draw(random) | {"surplus": surplus, "size": 1, "later": 0, "told": 0}
            for bit, axis in enumerate(self.surroundings, 1):
                # An offset toward the event is the worse, and a bias away from it.
                toward = axis.high if surplus else axis.low
                worse = {"offset_hz": toward, "bias_hz": -toward}
                end = worse.get(axis.key, axis.weakest)
                other = axis.low if end == axis.high else axis.high
                point[axis.key] = other if flips >> bit & 1 else end
            points.append(point | {"gust": 0.5})
        return points

    def draw(self, random: np.random.Generator) -> dict[str, float]:
        """From the inside. Half have the whole design event, and a third come in several steps."""
        point = {key: random.uniform(low, high) for key, low, high in self.axes}
        point["size"] = min(1.0, random.uniform(SMALL_SHARE, 2 - SMALL_SHARE))
        point["later"] *= random.random() < 1 / 3
        point["last"] *= random.random() < 1 / 2
        return point

    def quiet(self, random: np.random.Generator) -> Point:
        """Calm, or one small loss."""
        size = random.choice([0.0, SMALL_SHARE, random.uniform(0, SMALL_SHARE)])
        return self.draw(random) | {"size": float(size), "later": 0}

    def near(self, point: Point, reach: float, random: np.random.Generator) -> Point:
        """A few axes moved by about `reach` of their length, or to an end."""
        moved = dict(point)
        for index in random.permutation(len(self.axes))[: random.integers(1, 5)]:
            key, low, high = self.axes[index]
            spread = reach if random.random() < 0.7 else 10.0
            moved[key] = min(max(point[key] + spread * (high - low) * random.normal(), low), high)
        return moved

    def trial(self, point: Point, seed: int) -> Trial:
        """With short numbers, since a user may have to read them in a command."""
        safety, settings = self.case.safety, self.case.supervisor
        fixed = {key: _short(point[key], low, high) for key, low, high in self.surroundings}
        values = {axis.key: fixed[axis.key] for axis in self.case.ranges}
        design_pu = -safety.surplus_pu if point["surplus"] > 0.5 else safety.loss_pu
        first, *steps = _steps(point, design_pu, settings.sample_s)
        bias_hz, last_s = fixed.get("bias_hz", 0.0), max(step.at_s for step in (first, *steps))
        scenario = Scenario(
            loss_pu=first.loss_pu,
            loss_at_s=first.at_s,
            duration_s=float(np.ceil(last_s + settings.hold_s + HOME_S + _AFTER_HOME_S)),
            latency_s=fixed.get("latency_s", 0.0),
            noise_hz=max(0.0, round(settings.noise_hz - abs(bias_hz), 12)),
            seed=seed,
            sampled_command=self.sampled_command,
            steps=tuple(steps),
            faults=(_fault(point, first.at_s),) if self.faults else (),
            meter_time_s=values.get(METER_KEY, settings.meter_time_s),
            bias_hz=bias_hz,
            rotor_noise_hz=settings.rotor_noise_hz,
            offset_hz=fixed.get("offset_hz", 0.0),
            gust_m_s=self._gust_m_s(point, values),
        )
        told = self.may_tell_inertia and point["told"] > 0.5
        return Trial(scenario, values, values.pop("grid.inertia_s") if told else None)

    def _gust_m_s(self, point: Point, values: Point) -> float:
        if not self._winds:
            return 0.0
        share = 2 * point["gust"] - 1
        ends = ((high if share > 0 else low) - values[key] for key, low, high in self._winds)
        return _toward_zero(abs(share) * min(ends, key=abs))


def _steps(point: Point, design_pu: float, sample_s: float) -> list[Step]:
    whole_pu, at_s = point["size"] * design_pu, round(_LEAD_IN_S + point["phase"] * sample_s, 5)
    later = []
    shares = {"pause": 1 - point["last"], "second_pause": point["last"]}
    last_s = at_s
    for pause, share in shares.items():
        # Squared, since the steps that come while the frequency still falls matter most.
        last_s = round(last_s + _LONGEST_PAUSE_S * point[pause] ** 2, 4)
        if loss_pu := _toward_zero(whole_pu * point["later"] * share):
            later.append(Step(last_s, loss_pu))
    rest_pu = whole_pu - sum(step.loss_pu for step in later)
    return [Step(at_s, rest_pu if rest_pu == design_pu else _toward_zero(rest_pu)), *later]


def _fault(point: Point, loss_at_s: float) -> Fault:
    kind = list(_FAULT_SIZES)[min(int(point["fault"] * len(_FAULT_SIZES)), len(_FAULT_SIZES) - 1)]
    size = float(np.interp(point["fault_size"], (0, 1), _FAULT_SIZES[kind]))
    return Fault(kind, round(loss_at_s + point["fault_at"] * _FAULT_WINDOW_S, 3), round(size, 4))


def _short(value: float, low: float, high: float) -> float:
    return float(value if value in (low, high) else min(max(float(f"{value:.4g}"), low), high))


def _toward_zero(value: float) -> float:
    return int(round(value * 1e7, 3)) / 1e7
