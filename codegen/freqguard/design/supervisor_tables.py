"""The numbers that fit the supervisor's logic to one case. They are stored as supervisor.json.

Each field of `Constants` becomes a constant of the same name, in capitals, in the generated code,
with its annotation as the comment.
A side is 0 below nominal and 1 above.
"""

from dataclasses import dataclass
from typing import Annotated

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Matrices = tuple[Matrix, ...]


@dataclass(frozen=True)
class Constants:
    states: Annotated[int, "of the model"]
    estimates: Annotated[int, "the states, then the estimator's inputs"]
    governor_states: Annotated[int, "which follow the frequency in the order of states"]
    fleets: Annotated[int, "of governors"]
    sources: Annotated[int, "how many take a power command"]
    corners: Annotated[int, "models of the plant that the guards are proved for"]
    inertia_bands: Annotated[int, "for each corner"]
    bands: Annotated[int, "of all corners"]
    support: Annotated[int, "the mode to switch into"]
    has_rotor: Annotated[int, "0 if no source is a turbine"]
    rotor: Annotated[int, "index of the measured rotor's speed"]

    delay_samples: Annotated[int, "the latency"]
    dwell_samples: Annotated[int, "for estimates to settle after a switch or a bad reading"]
    hold_samples: Annotated[int, "least time in support"]
    relapse_samples: Annotated[int, "support called again this soon was ended too early"]
    longest_wait: Annotated[int, "where the count of samples since a switch stops"]
    confirm_samples: Annotated[int, "how long a lower mode must look good"]
    patience_samples: Annotated[int, "how long the first one is tried before the others"]
    gap_samples: Annotated[int, "the longest that a sound meter holds a reading"]
    settle_samples: Annotated[int, "a jump that lasts this long is believed"]
    blind_samples: Annotated[int, "after this many without a reading, the past is unknown"]
    warm_up_samples: Annotated[int, "for the estimates to forget an unknown past"]
    calm_wait_samples: Annotated[tuple[int, ...], "[side]: from rest until support is due"]
    lower_modes: Annotated[tuple[tuple[int, ...], ...], "[mode]: where it may step down to, then 0"]

    sample_rate: Annotated[float, "samples a second"]
    nominal_hz: Annotated[float, "grid frequency at rest"]
    plausible_hz: Annotated[float, "largest believable deviation"]
    jump_hz: Annotated[float, "largest believable change in one sample"]
    reach_hz: Annotated[float, "and more for each sample missed"]
    good_news_share: Annotated[float, "of those two, for a change toward nominal"]
    unnoticed_hz: Annotated[float, "largest jump toward nominal that noise can hide"]
    moving_hz_s: Annotated[float, "at this slope a sound meter does not repeat itself"]
    urgent_share: Annotated[float, "of the design loss: above it, all is feared in such a repeat"]
    quiet_hz: Annotated[float, "nearer to nominal than this, a boost has no direction"]
    boost_ramp_hz: Annotated[float, "this much further out, it is whole"]
    calm_hz: Annotated[float, "this near nominal there is no event"]
    deep_hz: Annotated[float, "past this, a loss beyond the design is acted on"]
    smoothing: Annotated[float, "of each of the two lags on the estimated loss"]
    filtering: Annotated[float, "of the lag on the power command's derivative"]
    loss_doubt_pu: Annotated[float, "added to the estimated loss before a step down"]
    loss_error_pu: Annotated[float, "the most that noise and the ranges add to that estimate"]
    excess_rise_pu: Annotated[float, "how fast a loss beyond the design is believed, a sample"]
    hysteresis_hz: Annotated[float, "more room asked of a step down, at the design loss"]

    per_offset: Annotated[float, "1 over the largest standing offset, or 0"]
    resting_hz: Annotated[float, "nearer to nominal than this, the grid may be at rest"]
    averaging: Annotated[float, "of each of the two lags on the standing imbalance"]
    settling: Annotated[float, "of the governors' slowest lag"]
    standing_doubt_pu: Annotated[float, "added to the standing imbalance"]

    rotor_hz: Annotated[float, "the rotor's electrical speed at rest"]
    rotor_plausible_hz: Annotated[Vector, "least and greatest believable speed"]
    rotor_jump_hz: Annotated[float, "largest believable change of speed in one sample"]
    rotor_range_hz: Annotated[Vector, "least and greatest speed in the case's winds"]
    swing_doubt: Annotated[float, "the rotor may stray this many times as far as the model's"]
    swing_fading: Annotated[float, "the share of such a swing that is surely gone in a sample"]
    wind_doubt_hz: Annotated[float, "more room asked while the wind is not known to be covered"]

    sign: Annotated[Vector, "[side]"]
    alarm_pu: Annotated[Vector, "[side]: a loss this far beyond the design is flagged"]
    guard_limit_hz: Annotated[Vector, "[side]: the limit, less the case's margin"]
    stay_limit_hz: Annotated[Matrix, "[mode][side]: that, less the allowances"]
    band_edges: Annotated[Vector, "inertia, s"]
    swing: Annotated[Vector, "[edge]: 2H over nominal frequency"]
    deadband_hz: Annotated[Vector, "[fleet]: the widest"]
    k_inertia: Annotated[Matrix, "[mode][source]"]
    k_droop: Annotated[Matrix, "[mode][source]"]
    boost_pu: Annotated[Matrix, "[mode][source]"]
    power_limit_pu: Annotated[Vector, "[source]"]
    standing_pu: Annotated[Vector, "[corner]: the imbalance behind the largest standing offset"]
    standing_states: Annotated[Matrix, "[corner]: at rest there, below nominal"]
    loss_pu: Annotated[Matrix, "[corner][side]: the design loss, on top of a standing offset"]
    equilibrium: Annotated[Matrices, "[corner][mode]: where the loss of generation leads"]
    by_loss: Annotated[Matrices, "[corner][mode]: and for each pu more"]
    guard_room_hz: Annotated[Matrix, "[corner][mode]: from there to the limit that is proved"]
    least_scale: Annotated[Matrices, "[corner][mode][side]: that keeps to the power limits"]
    estimator: Annotated[tuple[Matrices, ...], "[corner][mode]: one sample's changes, and balance"]
    drift: Annotated[tuple[Matrices, ...], "[band][mode]: one sample's changes under a loss"]
    ahead: Annotated[tuple[Matrices, ...], "[band][mode]: those until the next answer acts"]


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
class SupervisorTables:
    sample_s: float
    latency_s: float
    filter_s: float  # of the power command
    filter_is_proved: bool
    allowances: tuple[Allowance, ...]  # in mode 1
    fixed_deadband_hz: float | None  # the widest that is safe; None if no support is needed
    rehearsal: Rehearsal
    constants: Constants
