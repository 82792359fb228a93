"""What a stress test gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from freqguard.models.demands import Demands
from freqguard.simulation.bench import Trial
from freqguard.simulation.results import CommandLaw, Switch
from freqguard.simulation.rules import Rule
from freqguard.simulation.stress.meters import Probe

Stage = Literal["corner", "inside", "quiet", "search", "long", "sensitivity"]


@dataclass(frozen=True)
class StressRun:
    stage: Stage
    trial: Trial
    command: str  # that makes this run again
    crossed_limit: bool  # of frequency, a rotor's floor or one of `rules`, or the rotor stalled
    stalled: bool
    clearance_hz: float  # from the nearer limit of frequency; negative past it
    nadir_hz: float
    peak_hz: float
    switch_count: int  # of the plant that has the most
    switches: tuple[Switch, ...]  # the first few
    home: bool  # in mode 1 for good within 45 s of the loss's last step, plus hold_s
    needs_no_support: bool  # a quiet run, which mode 1 holds alone
    flags: tuple[str, ...]
    peak_powers_pu: tuple[float, ...]
    governors_peak_pu: float
    lowest_rotors_hz: tuple[float, ...]
    rules: tuple[Rule, ...] = ()

    @property
    def at_rest(self) -> bool:
        return not self.trial.scenario.losses()[1].any()


@dataclass(frozen=True)
class Beyond:
    """Runs with one thing that the case does not declare. No other figure counts them."""

    kind: Probe
    about: str
    runs: int
    crossings: int
    clearance_hz: float
    most_switches: int  # after a single loss, or none
    support_at_rest: int  # runs with no loss that called support
    not_home_runs: int
    worst: StressRun
    busiest: StressRun
    at_rest: StressRun | None  # an example of each
    not_home: StressRun | None


@dataclass(frozen=True)
class WorstOfRule:
    rule: Rule
    runs: int  # that crossed it, or in which the battery ran out
    command: str


@dataclass(frozen=True)
class Sensitivity:
    """The worst run again, with one parameter at each end of its range."""

    key: str
    low: float
    high: float
    clearance_at_low_hz: float
    clearance_at_high_hz: float
    swing_hz: float  # between those two and the run's own clearance


@dataclass(frozen=True)
class WorstCase:
    """The signals that the closed loop's proof finds worst. Each is a distance from nominal."""

    plant: str
    bound_hz: float  # that is proved
    linear_hz: float
    reached_hz: float  # on the most detailed plant
    crossed_limit: bool


@dataclass(frozen=True)
class Stress:
    name: str
    against: str | None
    plant: str
    command_law: CommandLaw
    seed: int
    limits_hz: tuple[float, float]
    runs: int
    runs_by_stage: Mapping[Stage, int]
    corners: int  # that there are; runs_by_stage says how many were tried
    crossings: int
    clearance_hz: float  # the least
    most_switches: int  # after a single loss
    supported_runs: int  # at the corners and inside, which the search has not picked
    home_runs: int  # of those
    home_share: float | None
    quiet_runs: int  # that need no support
    needless_support: int  # of those
    flags: Mapping[str, int]  # in how many runs each was raised
    sensitivities: tuple[Sensitivity, ...]  # the one that matters most first
    demands: Demands  # the most of each, over all runs
    worst: StressRun
    busiest: StressRun  # with the most switches after a single loss
    not_home: StressRun | None  # an example of each
    needless: StressRun | None
    every_run: tuple[StressRun, ...] = field(repr=False, compare=False)
    support_at_rest: int = 0  # quiet runs with no loss that called support
    plants: int = 1
    wander_runs: int = 0  # that followed a recording
    rules: tuple[WorstOfRule, ...] = ()
    beyond: tuple[Beyond, ...] = ()
    worst_cases: tuple[WorstCase, ...] = ()  # `crossings` counts them, and no other figure
