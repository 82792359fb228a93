"""supervisor.json. Each annotation is a comment in the generated code."""

from dataclasses import dataclass
from typing import Annotated

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Matrices = tuple[Matrix, ...]


@dataclass(frozen=True)
class Constants:
    states: Annotated[int, "of the model; they come first among the estimates"]
    estimates: Annotated[int, "the states, the three below, and two half-smoothed ones"]
    slope: Annotated[int, "index of the smoothed rate of change of frequency"]
    balance: Annotated[int, "index of the equally smoothed power balance"]
    rate: Annotated[int, "index of the filtered derivative behind the power command"]
    rotor: Annotated[int, "index of the measured rotor's speed"]
    has_rotor: Annotated[int, "0 if no source is a turbine"]
    sources: Annotated[int, "how many take a power command"]
    bands: Annotated[int, "of inertia"]
    support: Annotated[int, "the mode to switch into"]
    delay_samples: Annotated[int, "the latency"]
    dwell_samples: Annotated[int, "least time between a switch and a step down"]
    hold_samples: Annotated[int, "least time in support"]
    longest_wait: Annotated[int, "where the count of samples since a switch stops"]
    confirm_samples: Annotated[int, "how long a lower mode must look good"]
    patience_samples: Annotated[int, "how long the first one is tried before the others"]
    gap_samples: Annotated[int, "after this many bad readings the past counts as unknown"]
    warm_up_samples: Annotated[int, "for the estimates to forget an unknown past"]
    nominal_hz: Annotated[float, "grid frequency at rest"]
    rotor_hz: Annotated[float, "the rotor's electrical speed at rest"]
    calm_hz: Annotated[float, "a start this near nominal needs no warm-up"]
    loss_doubt_pu: Annotated[float, "added to the estimated loss before a step down"]
    hysteresis_hz: Annotated[float, "more room asked of a step down, at the design loss"]
    loss_noise_pu: Annotated[float, "the most that meter noise adds to the estimated loss"]
    lower_modes: Annotated[tuple[tuple[int, ...], ...], "[mode]: where it may step down to, then 0"]
    sign: Annotated[Vector, "[side]"]
    loss_pu: Annotated[Vector, "[side]: the design loss of generation, and of load"]
    alarm_pu: Annotated[Vector, "[side]: an estimated loss above this is beyond the design"]
    plausible_hz: Annotated[Vector, "[channel]: largest believable deviation"]
    jump_hz: Annotated[Vector, "[channel]: largest believable change in one sample"]
    guard_limit_hz: Annotated[Vector, "[side]: the limit, less the case's margin"]
    stay_limit_hz: Annotated[Matrix, "[mode][side]: that, less the allowances"]
    band_edges: Annotated[Vector, "inertia, s"]
    swing: Annotated[Vector, "[edge]: 2H over nominal frequency"]
    k_inertia: Annotated[Matrix, "[mode][source]"]
    k_droop: Annotated[Matrix, "[mode][source]"]
    equilibrium: Annotated[Matrix, "[mode]: where the design loss leads"]
    guard_room_hz: Annotated[Vector, "[mode]: from there to the limit that its guard proves"]
    step: Annotated[Matrices, "[mode]: change of the estimates in one sample"]
    by_frequency: Annotated[Matrix, "[mode]: and for each Hz that the frequency changed"]
    by_rotor: Annotated[Matrix, "[mode]: and for each Hz that the rotor's speed changed"]
    rotor_step: Annotated[Matrix, "[mode]: the model's own change of rotor speed in one sample"]
    rotor_by_frequency: Annotated[Vector, "[mode]: and for each Hz that the frequency changed"]
    rotor_settled: Annotated[Vector, "the estimates, for each Hz of a lasting rotor deviation"]
    drift: Annotated[Matrices, "[band][mode]: the frequency one sample from now"]
    drift_by_loss: Annotated[Matrix, "[band][mode]: and for each pu of loss"]
    ahead: Annotated[tuple[Matrices, ...], "[band][mode]: a sample and a latency ahead"]
    ahead_by_loss: Annotated[Matrices, "[band][mode]: and for each pu of loss"]


@dataclass(frozen=True)
class Allowance:
    """Part of the limit that the supervisor gives up, in Hz."""

    cause: str
    hz: float


@dataclass(frozen=True)
class Rehearsal:
    """The design loss in mode 1, from the model, up to the last sample at which to call support."""

    frequency_hz: Vector
    rotor_hz: Vector
    governor: Vector  # its exact states at the last sample
    needs_support: bool


@dataclass(frozen=True)
class Tuning:
    sample_s: float
    latency_s: float
    filter_s: float  # of the power command
    filter_is_proved: bool
    allowances: tuple[Allowance, ...]  # in mode 1
    rehearsal: Rehearsal
    constants: Constants
