"""A case after loading: frozen, in per unit on the system base, Hz and seconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

from freqguard.case.converter import Converter
from freqguard.case.equations import Equations
from freqguard.case.keys import FLEETS_OWN, ROCOF_WINDOW_S
from freqguard.case.ranges import Range, Ranged, with_value
from freqguard.case.turbine import Type3
from freqguard.case.type4 import Type4
from freqguard.case.wording import written_key


@dataclass(frozen=True)
class Fleet(Ranged):
    """Synchronous plant under one kind of governor. A lag of 0 has no state."""

    droop: float  # on the system base
    governor: str  # "simple", "reheat" or "hydro"
    governor_time_s: float
    # Each of these is None where the governor has no such part.
    turbine_time_s: float | None = None
    reheat_time_s: float | None = None
    high_pressure_fraction: float | None = None
    water_time_s: float | None = None
    transient_droop: float | None = None
    reset_time_s: float | None = None
    deadband_hz: float = 0.0
    reserve_pu: float | None = None  # the most that it can add
    own_deadband: bool = False  # or else it takes the grid's

    def fixed(self, name: str, value: float) -> Self:
        fleet = super().fixed(name, value)
        return replace(fleet, own_deadband=True) if name == "deadband_hz" else fleet


@dataclass(frozen=True)
class Grid(Ranged):
    """With `governors`, `droop` is theirs together, `governor` is "mixed" and no lag is set."""

    nominal_hz: float
    base_mva: float | None
    inertia_s: float  # the lowest, if a range
    inertia_max_s: float
    inertia_bands: int
    damping: float
    droop: float
    governor: str  # "simple", "reheat" or "hydro"
    governor_time_s: float
    # Each of these is None where the governor has no such part.
    turbine_time_s: float | None = None
    reheat_time_s: float | None = None
    high_pressure_fraction: float | None = None
    water_time_s: float | None = None
    transient_droop: float | None = None
    reset_time_s: float | None = None
    deadband_hz: float = 0.0
    reserve_pu: float | None = None
    governors: tuple[Fleet, ...] = ()  # as [[grid.governors]] gives them; see `fleets`

    def __post_init__(self) -> None:
        if self.governors:
            object.__setattr__(self, "droop", 1 / sum(1 / each.droop for each in self.governors))

    @property
    def fleets(self) -> tuple[Fleet, ...]:
        """One or more, each with the deadband and the reserve that hold for it."""
        if not self.governors:
            shared = {entry.name for entry in fields(Fleet)} - {"own_deadband", "spans"}
            return (Fleet(**{name: getattr(self, name) for name in shared}),)
        return tuple(
            replace(
                fleet,
                deadband_hz=fleet.deadband_hz if fleet.own_deadband else self.deadband_hz,
                reserve_pu=self._reserve_of(fleet),
            )
            for fleet in self.governors
        )

    def _reserve_of(self, fleet: Fleet) -> float | None:
        """Fleets with none of their own share what is left of the grid's, by their response."""
        if fleet.reserve_pu is not None or self.reserve_pu is None:
            return fleet.reserve_pu
        left = self.reserve_pu - sum(each.reserve_pu or 0.0 for each in self.governors)
        response = sum(1 / each.droop for each in self.governors if each.reserve_pu is None)
        return max(left, 0.0) / (fleet.droop * response)

    def ranges(self, prefix: str = "") -> tuple[Range, ...]:
        found = super().ranges(prefix)
        if self.inertia_max_s > self.inertia_s:
            found = (Range(f"{prefix}inertia_s", self.inertia_s, self.inertia_max_s), *found)
        for number, fleet in enumerate(self.governors, 1):
            found += fleet.ranges(f"{prefix}governors[{number}].")
        return found

    def fixed(self, name: str, value: float) -> Self:
        if name == "inertia_s":
            return replace(self, inertia_s=value, inertia_max_s=value, inertia_bands=1)
        if self.governors and name in FLEETS_OWN:
            raise AttributeError(name)
        return super().fixed(name, value)

    @property
    def bands(self) -> tuple[tuple[float, float], ...]:
        """The inertia range cut into bands of equal ratio, each as (low, high) in seconds."""
        ratio, count = self.inertia_max_s / self.inertia_s, self.inertia_bands
        # Rounded, so that the edges do not depend on the platform's pow().
        inner = (float(f"{self.inertia_s * ratio ** (k / count):.6g}") for k in range(1, count))
        return tuple(pairwise((self.inertia_s, *inner, self.inertia_max_s)))


@dataclass(frozen=True)
class Safety:
    below_hz: float  # distances from nominal
    above_hz: float
    loss_pu: float
    surplus_pu: float  # the largest loss of load
    margin_hz: float = 0.0
    rotor_floor_hz: float | None = None  # absolute electrical speed
    offset_hz: float = 0.0  # how far from nominal the frequency may stand when the loss comes
    rocof_hz_s: float | None = None  # the limit on the mean rate of change over the window
    rocof_window_s: float = ROCOF_WINDOW_S
    settled_hz: float | None = None  # the limit on the quasi-steady deviation


class _Linear(Converter):
    nonlinear: ClassVar[bool] = False
    min_speed_hz: ClassVar[None] = None


@dataclass(frozen=True)
class Reduced(_Linear):
    """A first-order turbine: dΔωr/dt = a·Δωr + b·u and ΔP = c·Δωr + d·u."""

    model: ClassVar[str] = "reduced"
    description: ClassVar[str] = "first-order (reduced) turbine"
    is_turbine: ClassVar[bool] = True

    a: float
    b: float
    c: float
    d: float
    rotor_speed_hz: float
    rating_pu: float | None = None
    power_limit_pu: float | None = None


@dataclass(frozen=True)
class Battery(_Linear):
    """Power that follows the command with a first-order lag, or at once if `time_s` is 0."""

    model: ClassVar[str] = "battery"
    description: ClassVar[str] = "battery"
    is_turbine: ClassVar[bool] = False

    time_s: float
    rating_pu: float | None = None
    power_limit_pu: float | None = None
    energy_mwh: float | None = None  # that it may give or take in one event


@dataclass(frozen=True)
class StateSpace(_Linear):
    """A user's linear model: dx/dt = a·x + b·u and ΔP = c·x + d·u."""

    model: ClassVar[str] = "state_space"
    description: ClassVar[str] = "linear source"

    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    d: float
    states: tuple[str, ...]
    units: tuple[str, ...]
    rotor_state: str | None = None
    rotor_speed_hz: float | None = None
    rating_pu: float | None = None
    power_limit_pu: float | None = None

    @property
    def is_turbine(self) -> bool:
        return self.rotor_state is not None


Source = Type3 | Type4 | Equations | Reduced | Battery | StateSpace


@dataclass(frozen=True)
class Mode:
    """Each source is commanded u = k_inertia·dΔω/dt + k_droop·Δω; support has negative gains."""

    k_inertia: tuple[float, ...]
    k_droop: tuple[float, ...]
    boost_pu: tuple[float, ...] = ()  # added to each source's command, toward nominal
    deadband_hz: tuple[float, ...] = ()  # each source's droop acts on the deviation beyond this

    def __post_init__(self) -> None:
        for name in ("boost_pu", "deadband_hz"):
            if not any(getattr(self, name)):
                object.__setattr__(self, name, (0.0,) * len(self.k_inertia))

    @property
    def constant_pu(self) -> tuple[float, ...]:
        """Each command's constant part while the frequency is below the deadband."""
        parts = zip(self.boost_pu, self.k_droop, self.deadband_hz, strict=True)
        return tuple(boost + gain * deadband for boost, gain, deadband in parts)


@dataclass(frozen=True)
class Supervisor(Ranged):
    support: int
    recovery: tuple[int, ...] = (1,)
    sample_s: float = 0.01
    latency_s: float = 0.02
    hold_s: float = 0.0
    filter_s: float = 0.0  # 0 is the ideal derivative
    noise_hz: float = 0.001
    nonlinear_hz: float = 0.001
    meter_time_s: float = 0.0
    rotor_noise_hz: float = 0.0
    joins_hz: float = 0.0
    meter_delay_s: float = 0.0
    meter_frame_s: float = 0.0
    phase_jump_deg: float = 0.0
    trigger_hz: float | None = None
    assurance: str | None = None  # "proved" or "searched"; None: proved where that is possible

    @property
    def shortest_meter_time_s(self) -> float:
        lows = (low for key, low, _ in self.ranges() if key == "meter_time_s")
        return next(lows, self.meter_time_s)

    @property
    def dead_time_s(self) -> float:
        """The loop's longest pure delay. Before or after the supervisor, its effect is the same."""
        return self.latency_s + self.meter_delay_s + self.meter_frame_s


@dataclass(frozen=True)
class Synthesis:
    degree: int | None = None
    order: int | None = None
    solver: str = "qics"
    method: str = "direct"
    guard: str | None = None  # "polynomial" or "polytope"; None leaves the choice to freqguard
    formulation: str = "fast"
    allowance_hz: float = 0.0  # the part of the supervisor's allowance that the guards carry


@dataclass(frozen=True)
class Network:
    """The network that a case stands for, and its design event. No proof depends on it."""

    file: str  # or the name of one of ANDES's stock cases
    dynamics: str | None = None  # a PSS/E dyr file
    trip: tuple[str, ...] | None = None
    bus: str | None = None  # where the sources inject
    loads: str = "constant_power"
    step_mw: float | None = None  # the loss that stands for the trip in the one-frequency model
    meter: str | None = None  # what the supervisor reads; by default the centre of inertia
    turbine: str | None = None  # the network's own, driven in place of the case's source


@dataclass(frozen=True)
class Case:
    name: str
    grid: Grid
    safety: Safety
    sources: tuple[Source, ...]
    modes: tuple[Mode, ...]
    supervisor: Supervisor
    synthesis: Synthesis = Synthesis()
    origin: str = field(default="case", compare=False)  # names the file in messages
    network: Network | None = None
    # Each dotted key that the user wrote, with its value in the user's unit.
    written: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)

    @property
    def has_dae(self) -> bool:
        """Whether any source has nonlinear equations."""
        return any(source.nonlinear for source in self.sources)

    @property
    def first_order(self) -> bool:
        """Whether the proofs rest on a first-order model in place of a nonlinear source."""
        return self.has_dae and self.synthesis.order == 1

    @property
    def ranges(self) -> tuple[Range, ...]:
        """Every value known only in a range, by its dotted per-unit key. Inertia comes first."""
        found = self.grid.ranges("grid.")
        for index, source in enumerate(self.sources):
            found += source.ranges(f"{self.source_key(index)}.")
        return found + self.supervisor.ranges("supervisor.")

    def at(self, values: Mapping[str, float]) -> "Case":
        """The case with these dotted keys fixed, in their ranges or not. Other ranges stay."""
        case = self
        for key, value in values.items():
            first, *rest = key.split(".")
            path = ["sources[1]" if first == "turbine" else first, *rest]
            try:
                case = with_value(case, path, float(value))
            except (AttributeError, IndexError):
                raise KeyError(f"{self.origin} has no number {key}") from None
        return case

    def user_key(self, key: str) -> str:
        """A dotted key as the user wrote it, such as turbine.rating_mw for turbine.rating_pu."""
        return written_key(self.written, key) if self.written else key

    def is_default(self, key: str) -> bool:
        """Whether the user left this dotted key out, in all of its forms."""
        return bool(self.written) and self.user_key(key) not in self.written

    def source_key(self, index: int) -> str:
        """How messages name the source at `index`, which counts from 0."""
        return "turbine" if len(self.sources) == 1 else f"sources[{index + 1}]"
