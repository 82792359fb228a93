"""Every run that a case allows, as a box with one axis for each thing that may differ."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from freqguard.case import Case, Range
from freqguard.design.corners import weakest_weather
from freqguard.design.requirements import EVENT_S
from freqguard.design.winds import covered_gust_m_s, wind_ends
from freqguard.simulation.bench import METER_KEYS, Trial
from freqguard.simulation.rules import energy_pu_s
from freqguard.simulation.scenario import MAX_SAMPLES, Scenario, Step
from freqguard.simulation.stress import meters
from freqguard.simulation.stress.meters import Point, Probe
from freqguard.simulation.wander import Wander

__all__ = ["HOME_S", "SMALL_SHARE", "Point", "Space"]

HOME_S = 45.0  # after the last step of a loss, by when support should have ended
SMALL_SHARE = 0.55  # of the design loss
_LEAD_IN_S = 5.0  # for the supervisor to find a pre-event offset, and a gust to rise
_LONGEST_LEAD_IN_S = 35.0  # for what a fault has set off to run its course
_AFTER_HOME_S = 5.0  # for the dip that follows a late return
# A time's share at the start, the loss, 40% of the way to support, support, and the end.
_MOMENTS = (0.0, 0.3, 0.45, 0.85, 1.0)
_LONGEST_PAUSE_S = 20.0  # between two steps of a loss


@dataclass(frozen=True)
class Space:
    case: Case
    may_tell_inertia: bool = False
    faults: bool = False
    plants: int = 1
    wander: Wander | None = None
    entry_s: float = 5.0  # from the design loss until support, on the weakest grid
    probe: Probe | None = None  # one thing beyond the case, which each run then has

    @property
    def sampled_command(self) -> bool:
        """Whether the case expects a converter to follow the supervisor's own command."""
        boosted = any(any(mode.boost_pu) for mode in self.case.modes)
        ramped = any(source.ramp_limit_pu_s for source in self.case.sources)
        return boosted or ramped or bool(self.case.supervisor.filter_s)

    @cached_property
    def surroundings(self) -> tuple[Range, ...]:
        """The axes that describe the plant and the meters, and not the event."""
        settings, offset_hz = self.case.supervisor, self.case.safety.offset_hz
        others = (
            Range("offset_hz", -offset_hz, offset_hz),
            Range(METER_KEYS[1], 0.0, settings.meter_delay_s),
            Range(METER_KEYS[2], 0.0, settings.meter_frame_s),
            Range("latency_s", 0.0, settings.latency_s),
            Range("bias_hz", -settings.noise_hz, settings.noise_hz),
        )
        return (*self.case.ranges, *(axis for axis in others if axis.low < axis.high))

    @cached_property
    def axes(self) -> tuple[Range, ...]:
        shares = ["surplus", "size", "phase", "later", "last", "pause", "second_pause", "lead"]
        shares += ["told"] * self.may_tell_inertia + ["gust"] * bool(self._winds)
        shares += ["fault", "fault_at", "fault_size"] * self.faults
        shares += ["jump", "jump_at"] * bool(self._jump_deg)
        shares += ["spread"] * (self.plants > 1) + ["wander"] * bool(self.starts_s)
        shares += ["amount", "probe_at", "probe_kind"] if self.probe else meters.SHAPE_AXES
        return (*self.surroundings, *(Range(name, 0.0, 1.0) for name in shares))

    @property
    def _after_lead_in_s(self) -> float:
        """The longest that a run lasts from its loss on."""
        settings = self.case.supervisor
        events_s = 2 * _LONGEST_PAUSE_S + settings.sample_s + 1
        return events_s + settings.hold_s + HOME_S + _AFTER_HOME_S

    @property
    def _longest_lead_in_s(self) -> float:
        left_s = MAX_SAMPLES * self.case.supervisor.sample_s - self._after_lead_in_s
        return float(np.clip(np.floor(left_s), _LEAD_IN_S, _LONGEST_LEAD_IN_S))

    @property
    def most_samples(self) -> int:
        longest_s = self._longest_lead_in_s + self._after_lead_in_s
        return round(longest_s / self.case.supervisor.sample_s)

    @property
    def usual_samples(self) -> int:
        settings = self.case.supervisor
        return round(
            (_LONGEST_LEAD_IN_S + settings.hold_s + HOME_S + _AFTER_HOME_S) / settings.sample_s
        )

    @cached_property
    def starts_s(self) -> list[float]:
        """Of the recording's stretches within the case's offset; for that probe, of the others."""
        if self.wander is None:
            return []
        stretches = self.wander.stretches(self.most_samples * self.case.supervisor.sample_s)
        beyond, offset_hz = self.probe == "wander", self.case.safety.offset_hz
        return [start for start, hz in stretches.items() if (hz > offset_hz) == beyond]

    @property
    def needs_long_runs(self) -> bool:
        """To see the frequency settle, or a battery run empty."""
        stores = any(energy_pu_s(self.case, n) < np.inf for n in range(len(self.case.sources)))
        return stores or bool(self.case.safety.settled_hz)

    def probes(self) -> list[tuple["Space", str]]:
        """A space for each thing that the case does not declare, and that thing in words."""
        found = [(replace(self, probe=kind), text) for kind, text in meters.undeclared(self.case)]
        if (wandering := replace(self, probe="wander")).starts_s:
            found.append((wandering, "the recording, where it leaves safety.offset_hz"))
        return found

    @cached_property
    def _winds(self) -> tuple[Range, ...]:
        """A gust moves every turbine's wind, so each must have a range to move in."""
        winds = tuple(axis for axis in self.case.ranges if axis.key.endswith(".wind_m_s"))
        blown = sum(getattr(source, "wind_m_s", None) is not None for source in self.case.sources)
        return winds if len(winds) == blown else ()

    @cached_property
    def _weathers(self) -> list[dict[str, float]]:
        """The weakest, then each wind at which two regions of a turbine's controller meet."""
        return [*map(dict, (weakest_weather(self.case), *wind_ends(self.case)[1:-1]))]

    def corners(self, most: int, random: np.random.Generator) -> list[Point]:
        """The design event at each corner, the presumably weakest first; a sample if too many."""
        count, found = 1 + len(self.surroundings), dict.fromkeys((0, 1))
        while len(found) < min(most, 2**count):
            found[int.from_bytes(random.bytes(count // 8 + 1)) % 2**count] = None
        points: list[Point] = []
        for flips in list(found)[:most]:
            surplus = flips & 1
            point = self.draw(random) | {"surplus": surplus, "size": 1, "later": 0, "told": 0}
            point |= self._weakest(surplus) | self._masking(random.random())
            for bit, (key, low, high) in enumerate(self.surroundings, 1):
                if flips >> bit & 1:
                    point[key] = low if point[key] == high else high
            points.append(point | {"gust": 0.5, "shape": 0, "lead": 0, "wander": 0})
        return points

    def _weakest(self, surplus: int) -> dict[str, float]:
        """An offset toward the event is the worse, and a bias away from it."""
        ends = {axis.key: axis.weakest for axis in self.surroundings} | self._weathers[0]
        for key, side in (("offset_hz", 1 if surplus else -1), ("bias_hz", -1 if surplus else 1)):
            if key in ends:
                ends[key] = side * abs(ends[key])
        return ends

    def hardest(self, point: Point, share: float, random: np.random.Generator) -> dict[str, float]:
        """With the design event of either sign, on the weakest grid for it."""
        surplus = int(random.integers(2))
        event = {"surplus": surplus, "size": 1, "later": 0}
        return {**point, **self._weakest(surplus), **event, **self._masking(share)}

    def _masking(self, share: float) -> dict[str, float]:
        """The largest phase jump toward nominal, at this share of the time before support."""
        jump = {"jump": 0.75, "jump_at": float(np.interp(share, (0, 1), _MOMENTS[2:4]))}
        return jump if self._jump_deg else {}

    @property
    def _jump_deg(self) -> float:
        return (
            meters.LARGE_JUMP_DEG if self.probe == "phase" else self.case.supervisor.phase_jump_deg
        )

    def primed(self, point: Point, random: np.random.Generator) -> Point:
        """This point's meter and what befalls it, and then the hardest event some time later."""
        meter = {key: point[key] for key in ("bias_hz", *METER_KEYS) if key in point}
        early = {
            key: random.uniform(0.1, 1) * _MOMENTS[1] for key in ("shape_at", "probe_at", "jump_at")
        }
        return (
            self.hardest(point, 0, random) | meter | early | {"lead": random.random(), "wander": 0}
        )

    def draw(self, random: np.random.Generator) -> dict[str, float]:
        """From the inside. Half have the whole design event, and a third come in several steps."""
        point = {key: random.uniform(low, high) for key, low, high in self.axes}
        if len(self._weathers) > 1 and random.random() < 1 / 2:  # the joins are narrow
            point |= self._weathers[random.integers(len(self._weathers))]
            for key, low, high in self._winds:
                point[key] = min(max(point[key] + random.uniform(-1, 1), low), high)
        point["size"] = min(1.0, random.uniform(SMALL_SHARE, 2 - SMALL_SHARE))
        point["later"] *= random.random() < 1 / 3
        point["last"] *= random.random() < 1 / 2
        point["lead"] *= random.random() < 1 / 2 or self.probe in ("outage", "inertia")
        if "bias_hz" in point and random.random() < 1 / 2:  # so that all of the error may vary
            point["bias_hz"] = 0.0
        return point

    def quiet(self, number: int, random: np.random.Generator) -> Point:
        """One small loss or, for every third, none: those take each shape of error in turn."""
        turn, kind = divmod(number, 3)
        if kind:
            size = SMALL_SHARE * (1 if kind == 1 else random.random())
            return self.draw(random) | {"size": size, "later": 0}
        shape = {"shape": meters.shape_share(turn), "shape_span": random.uniform(0.3, 1)}
        return self.draw(random) | shape | {"size": 0, "later": 0, "bias_hz": 0}

    def near(
        self, point: Point, reach: float, random: np.random.Generator, gains: Mapping[str, float]
    ) -> Point:
        """A few axes moved by about `reach` of their length, or to an end.

        Those whose moves have brought more `gains` are chosen more often.
        """
        idle = () if self.probe else meters.idle_axes(point)
        idle += ("last", "pause", "second_pause") * (not point["later"])
        moved, axes = dict(point), [axis for axis in self.axes if axis.key not in idle]
        weights = np.array([1 + gains.get(axis.key, 0) for axis in axes])
        for index in random.choice(
            len(axes), random.integers(1, 5), False, weights / weights.sum()
        ):
            key, low, high = axes[index]
            spread = random.choice([reach, reach / 8, 10.0], p=[0.5, 0.25, 0.25])
            moved[key] = min(max(point[key] + spread * (high - low) * random.normal(), low), high)
        return moved

    def trial(self, point: Point, seed: int) -> Trial:
        """With short numbers, since a user may have to read them in a command."""
        safety, settings = self.case.safety, self.case.supervisor
        fixed = {key: _short(point[key], low, high) for key, low, high in self.surroundings}
        values = {key: value for key, value in fixed.items() if "." in key}
        design_pu = -safety.surplus_pu if point["surplus"] > 0.5 else safety.loss_pu
        first, *steps = _steps(point, design_pu, settings.sample_s, self._longest_lead_in_s)
        bias_hz, last_s = fixed.get("bias_hz", 0.0), max(step.at_s for step in (first, *steps))
        start_s, after_s = self._start_s(point), settings.hold_s + HOME_S + _AFTER_HOME_S
        if point.get("long"):
            after_s = max(after_s, min(EVENT_S, MAX_SAMPLES * settings.sample_s - last_s - 1))
        scenario = Scenario(
            loss_pu=first.loss_pu,
            loss_at_s=first.at_s,
            duration_s=float(np.ceil(last_s + after_s)),
            latency_s=fixed.get("latency_s", 0.0),
            noise_hz=max(0.0, round(settings.noise_hz - abs(bias_hz), 12)),
            seed=seed,
            sampled_command=self.sampled_command,
            steps=tuple(steps),
            meter_time_s=values.get(METER_KEYS[0], settings.meter_time_s),
            meter_delay_s=values.get(METER_KEYS[1], 0.0),
            meter_frame_s=values.get(METER_KEYS[2], 0.0),
            bias_hz=bias_hz,
            rotor_noise_hz=settings.rotor_noise_hz,
            offset_hz=fixed.get("offset_hz", 0.0) if start_s is None else 0.0,
            gust_m_s=self._gust_m_s(point, values),
            wander_from_s=start_s,
            plants=self.plants,
            spread=round(min(2 * point["spread"], 1.0), 2) if self.plants > 1 else 1.0,
        )
        metered = self._metered(scenario, point)
        for key in METER_KEYS:
            name = key.partition(".")[2]
            if getattr(metered, name) != getattr(scenario, name):
                values[key] = getattr(metered, name)
        told = self.may_tell_inertia and point["told"] > 0.5
        return Trial(metered, values, values.pop("grid.inertia_s") if told else None)

    def _metered(self, scenario: Scenario, point: Point) -> Scenario:
        settings, loss_s = self.case.supervisor, scenario.loss_at_s
        entry_s, end_s = min(self.entry_s, HOME_S / 2), settings.hold_s + HOME_S
        times_s = (
            0.5,
            *(loss_s + after_s for after_s in (0, 0.4 * entry_s, entry_s, end_s)),
        )

        def moment(share: float) -> float:
            return round(float(np.interp(share, _MOMENTS, times_s)), 3)

        reading_s = max(settings.sample_s, scenario.meter_frame_s)
        if not self.probe:
            scenario = meters.shaped(scenario, point, settings.noise_hz, moment, reading_s)
        if self._jump_deg:
            share = 1 - point["jump"] if point["surplus"] > 0.5 else point["jump"]
            scenario = meters.with_jump(scenario, share, self._jump_deg, moment(point["jump_at"]))
        if self.faults and not self.probe:
            scenario = meters.with_short_fault(scenario, point)
        if self.probe:
            scenario = meters.probed(scenario, self.probe, self.case, point)
        return scenario

    def _start_s(self, point: Point) -> float | None:
        """Half of the draws follow the recording, and all of its own probe's."""
        share = point.get("wander", 0.0)
        if self.probe != "wander":
            share = 2 * share - 1
        if share < 0 or not self.starts_s:
            return None
        return self.starts_s[min(int(share * len(self.starts_s)), len(self.starts_s) - 1)]

    def _gust_m_s(self, point: Point, values: Point) -> float:
        if not self._winds:
            return 0.0
        share = 2 * point["gust"] - 1
        ends = ((high if share > 0 else low) - values[key] for key, low, high in self._winds)
        most = covered_gust_m_s(self.case.at({key: values[key] for key, _, _ in self._winds}))
        return _toward_zero(abs(share) * min(max(min(ends, key=abs), -most), most))


def _steps(point: Point, design_pu: float, sample_s: float, longest_s: float) -> list[Step]:
    lead_s = round(_LEAD_IN_S + point["lead"] * (longest_s - _LEAD_IN_S))
    whole_pu, at_s = point["size"] * design_pu, round(lead_s + point["phase"] * sample_s, 5)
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


def _short(value: float, low: float, high: float) -> float:
    return float(value if value in (low, high) else min(max(float(f"{value:.4g}"), low), high))


def _toward_zero(value: float) -> float:
    return int(round(value * 1e7, 3)) / 1e7
