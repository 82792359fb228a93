"""What a closed-loop run gives."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal

import numpy as np

from freqguard.models.demands import Demands
from freqguard.simulation.rules import Rule

# Each mode's continuous law, or the supervisor's own power command, held from sample to sample.
CommandLaw = Literal["ideal", "sampled"]


@dataclass(frozen=True)
class Switch:
    time_s: float  # at which the mode took effect
    mode: int
    frequency_hz: float
    plant: int = 1


@dataclass(frozen=True)
class Trace:
    """One entry for each sample. Rotors and powers have one column for each turbine or source.

    Of several plants it has the highest mode, the least margin, every flag and rotor, the sum of
    their powers and the first one's readings.
    """

    time_s: np.ndarray
    frequency_hz: np.ndarray
    mode: np.ndarray  # in effect
    rotor_speed_hz: np.ndarray
    power_pu: np.ndarray  # what support adds, on the system base; a gust's power is left out
    margin: np.ndarray  # the supervisor's; NaN under another policy
    flags: np.ndarray
    governors_pu: np.ndarray = field(default_factory=lambda: np.zeros(0))
    measured_hz: np.ndarray = field(default_factory=lambda: np.zeros(0))  # what the policy read
    plant_modes: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    # By sample, plant and source, for the whole fleet. It has no sources under the ideal law.
    command_pu: np.ndarray = field(default_factory=lambda: np.zeros((0, 1, 0)))


@dataclass(frozen=True)
class Run:
    policy: str
    nadir_hz: float  # absolute, and between samples too
    peak_hz: float
    crossed_limit: bool  # of frequency, a rotor's floor, or one of `rules`
    switches: tuple[Switch, ...]
    support_s: float  # time spent outside mode 1
    rotor_excursion_hz: float  # the largest change of any rotor's speed, with its sign
    energy_lent_pu_s: float  # the most that the sources had given at once; negative if absorbed
    energy_lent_mws: float | None  # if the case gives the system's size
    trace: Trace = field(repr=False, compare=False)
    _: KW_ONLY
    command_law: CommandLaw = "ideal"
    clearance_hz: float = 0.0  # from the nearer limit of frequency; negative past it
    peak_powers_pu: tuple[float, ...] = ()  # of each source, against the event
    governors_peak_pu: float = 0.0
    lowest_rotors_hz: tuple[float, ...] = ()
    rules: tuple[Rule, ...] = ()  # the case's further limits


@dataclass(frozen=True)
class OnNetwork:
    """The setting of a run on a network, and how far the proved model is from it."""

    file: str
    tripped: tuple[str, ...]  # empty for a step of load
    loss_mw: float  # what the tripped machines generated, or that step
    bus: str  # where the sources inject
    loads: str
    base_mva: float  # of the case's per-unit figures
    gap_hz: float  # the most that the one-frequency model, under the same switches, differs by
    margin_hz: float  # what the case allows for that
    lowest_machine_hz: float  # the other frequencies are those of the centre of inertia
    notes: tuple[str, ...]
    event: str = ""  # in words
    meter: str = "centre"
    turbine: str | None = None  # the network's own, if that took the command


@dataclass(frozen=True)
class Simulation(Run):
    """The supervisor's run, with its setting and the runs that it is compared with."""

    name: str
    plant: str
    loss_pu: float
    limits_hz: tuple[float, float]
    flags: tuple[str, ...]  # every one that the supervisor raised
    outside_proof: tuple[str, ...]  # why this run is not covered; empty if it is
    comparisons: tuple[Run, ...]
    network: OnNetwork | None = None
    demands: Demands | None = None
    widest_deadband: Run | None = None  # the widest safe fixed one, where the folder has one

    @property
    def rivals(self) -> tuple[Run, ...]:
        """Every run that the supervisor's is compared with."""
        return (*self.comparisons, *filter(None, [self.widest_deadband]))
