"""The numbers that fit the supervisor's logic to one case. They are stored as supervisor.json.

Each field of `Constants` becomes a constant of the same name, in capitals, in the generated code.
A side is 0 below nominal and 1 above; a channel is 0 for frequency and 1 for rotor speed.
"""

from dataclasses import dataclass, field
from typing import Any

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]


def _about(text: str) -> Any:
    return field(metadata={"about": text})


@dataclass(frozen=True)
class Constants:
    states: int = _about("of the model; they come first among the estimates")
    estimates: int = _about("the states, then the three below")
    slope: int = _about("index of the smoothed rate of change of frequency")
    balance: int = _about("index of the equally smoothed power balance")
    rate: int = _about("index of the filtered derivative behind the power command")
    rotor: int = _about("index of the measured rotor's speed")
    has_rotor: int = _about("0 if no source is a turbine")
    sources: int = _about("how many take a power command")
    bands: int = _about("of inertia")
    support: int = _about("the mode to switch into")
    delay_samples: int = _about("the latency")
    dwell_samples: int = _about("least time between a switch and a step down")
    hold_samples: int = _about("least time in support")
    longest_wait: int = _about("where the count of samples since a switch stops")
    confirm_samples: int = _about("how long a lower mode must look good")
    gap_samples: int = _about("after this many bad readings the past counts as unknown")
    warm_up_samples: int = _about("for the estimates to forget an unknown past")
    nominal_hz: float = _about("grid frequency at rest")
    rotor_hz: float = _about("the rotor's electrical speed at rest")
    calm_hz: float = _about("a start this near nominal needs no warm-up")
    loss_doubt_pu: float = _about("added to the estimated loss before a step down")
    lower_modes: tuple[tuple[int, ...], ...] = _about("[mode]: where it may step down to, then 0")
    sign: Vector = _about("[side]")
    loss_pu: Vector = _about("[side]: the design loss of generation, and of load")
    alarm_pu: Vector = _about("[side]: an estimated loss above this is beyond the design")
    plausible_hz: Vector = _about("[channel]: largest believable deviation")
    jump_hz: Vector = _about("[channel]: largest believable change in one sample")
    guard_limit_hz: Vector = _about("[side]: the limit, less the case's margin")
    stay_limit_hz: Matrix = _about("[mode][side]: that, less the allowances")
    release_limit_hz: Vector = _about("[side]: that, less the hysteresis")
    band_edges: Vector = _about("inertia, s")
    swing: Vector = _about("[edge]: 2H over nominal frequency")
    k_inertia: Matrix = _about("[mode][source]")
    k_droop: Matrix = _about("[mode][source]")
    equilibrium: Matrix = _about("[mode]: where the design loss leads")
    guard_room_hz: Vector = _about("[mode]: from there to the limit that its guard proves")
    step: tuple[Matrix, ...] = _about("[mode]: change of the estimates in one sample")
    by_frequency: Matrix = _about("[mode]: and for each Hz that the frequency changed")
    by_rotor: Matrix = _about("[mode]: and for each Hz that the rotor's speed changed")
    rotor_step: Matrix = _about("[mode]: the model's own change of rotor speed in one sample")
    rotor_by_frequency: Vector = _about("[mode]: and for each Hz that the frequency changed")
    rotor_settled: Vector = _about("the estimates, for each Hz of a lasting rotor deviation")
    drift: tuple[Matrix, ...] = _about("[band][mode]: the frequency one sample from now")
    drift_by_loss: Matrix = _about("[band][mode]: and for each pu of loss")
    ahead: tuple[tuple[Matrix, ...], ...] = _about("[band][mode]: a sample and a latency ahead")
    ahead_by_loss: tuple[Matrix, ...] = _about("[band][mode]: and for each pu of loss")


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
