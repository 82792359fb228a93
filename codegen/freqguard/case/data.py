"""A case after loading: frozen, in per unit on the system base, Hz and seconds."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import ClassVar

from freqguard.case.turbine import Type3


@dataclass(frozen=True)
class Grid:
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


@dataclass(frozen=True)
class Reduced:
    """A first-order turbine: dΔωr/dt = a·Δωr + b·u and ΔP = c·Δωr + d·u."""

    model: ClassVar[str] = "reduced"

    a: float
    b: float
    c: float
    d: float
    rotor_speed_hz: float


@dataclass(frozen=True)
class Battery:
    """Power that follows the command with a first-order lag, or at once if `time_s` is 0."""

    model: ClassVar[str] = "battery"

    time_s: float
    rating_pu: float | None = None


@dataclass(frozen=True)
class StateSpace:
    """A user's linear model: dx/dt = a·x + b·u and ΔP = c·x + d·u."""

    model: ClassVar[str] = "state_space"

    a: tuple[tuple[float, ...], ...]
    b: tuple[float, ...]
    c: tuple[float, ...]
    d: float
    states: tuple[str, ...]
    units: tuple[str, ...]
    rotor_state: str | None = None
    rotor_speed_hz: float | None = None


Source = Type3 | Reduced | Battery | StateSpace


@dataclass(frozen=True)
class Mode:
    """Each source is commanded u = k_inertia·dΔω/dt + k_droop·Δω; support has negative gains."""

    k_inertia: tuple[float, ...]
    k_droop: tuple[float, ...]


@dataclass(frozen=True)
class Supervisor:
    support: int
    recovery: tuple[int, ...] = (1,)
    sample_s: float = 0.01
    latency_s: float = 0.02
    hold_s: float = 0.0
    filter_s: float = 0.0  # 0 is the ideal derivative
    noise_hz: float = 0.001
    nonlinear_hz: float = 0.001


@dataclass(frozen=True)
class Synthesis:
    degree: int | None = None
    order: int | None = None
    solver: str = "qics"
    method: str = "direct"


@dataclass(frozen=True)
class Network:
    """The network that a case stands for, and its design event. No proof depends on it."""

    file: str  # or the name of one of ANDES's stock cases
    dynamics: str | None = None  # a PSS/E dyr file
    trip: tuple[str, ...] | None = None
    bus: str | None = None  # where the sources inject
    loads: str = "constant_power"
    step_mw: float | None = None  # the loss that stands for the trip in the one-frequency model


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

    @property
    def has_dae(self) -> bool:
        """Whether any source is a type-3 turbine, and so has nonlinear equations."""
        return any(isinstance(source, Type3) for source in self.sources)

    @property
    def first_order(self) -> bool:
        """Whether the proofs rest on a first-order model in place of a type-3 turbine."""
        return self.has_dae and self.synthesis.order == 1

    def source_key(self, index: int) -> str:
        """How messages name the source at `index`, which counts from 0."""
        return "turbine" if len(self.sources) == 1 else f"sources[{index + 1}]"
