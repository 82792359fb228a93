"""The numbers that fit the supervisor's logic to one case. They are stored as supervisor.json.

Each field of `Constants` becomes a constant of the same name, in capitals, in the generated code,
with its annotation as the comment.
A side is 0 below nominal and 1 above.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]
Matrices = tuple[Matrix, ...]

Fields = dict[str, Any]  # some of those of Constants


def number(value: float) -> float:
    """Without the digits and specks that are only the exponential's rounding."""
    return float(f"{value:.12g}") if abs(value) > 1e-15 else 0.0


def table(values: Any) -> Any:
    array = np.asarray(values, dtype=float)
    return tuple(map(table if array.ndim > 1 else number, array))


@dataclass(frozen=True)
class MeterTables:
    nominal_hz: Annotated[float, "grid frequency at rest"]
    plausible_hz: Annotated[float, "no reading is further from nominal"]
    step_hz: Annotated[float, "the most by which a sound reading differs from its prediction"]
    recovery_hz: Annotated[float, "the same, toward nominal during an event"]
    reach_hz: Annotated[float, "and how much more, for each sample without a reading"]
    jump_hz: Annotated[float, "a larger jump is no declared phase jump, and is flagged"]
    hidden_hz: Annotated[float, "the fall that noise and frames can hide behind one reading"]
    negligible_hz: Annotated[float, "a smaller spread is dropped, which avoids subnormal numbers"]
    memory: Annotated[float, "the share of a possible meter error that remains after a sample"]
    missed_hz: Annotated[float, "a jump that passes for a reading, less what the allowance covers"]
    steep_hz_s: Annotated[float, "noise cannot give this slope"]
    resting_hz: Annotated[float, "nearer to nominal than this, the grid may be at rest"]
    normal_hz: Annotated[float, "the normal band of frequency; beyond it there is an event"]
    held_samples: Annotated[int, "a reading that is held longer in a fall is flagged"]
    jump_samples: Annotated[int, "any phase jump is over by then"]
    lost_samples: Annotated[int, "after this many without a reading, the past is unknown"]
    has_rotor: Annotated[int, "0 if no source is a turbine"]
    rotor: Annotated[int, "index of the measured rotor's speed"]
    rotor_corner: Annotated[int, "the corner whose model of that rotor is compared with it"]
    rotor_hz: Annotated[float, "the rotor's electrical speed at rest"]
    rotor_plausible_hz: Annotated[Vector, "least and greatest plausible speed"]
    rotor_step_hz: Annotated[float, "largest plausible change of speed in one sample"]
    rotor_range_hz: Annotated[Vector, "least and greatest speed in the case's winds"]
    rotor_excursion_gain: Annotated[
        float, "support may move the rotor this much more than modelled"
    ]
    rotor_memory: Annotated[float, "the share of that excursion that may remain after a sample"]


@dataclass(frozen=True)
class ObserverTables:
    inputs: Annotated[int, "the change of frequency, each fleet's deadband, each source's command"]
    governor_states: Annotated[int, "which follow the frequency in the order of states"]
    fleets: Annotated[int, "of governors"]
    ideal_derivative: Annotated[int, "1 if the sources run each mode's law, not our own command"]
    sample_rate: Annotated[float, "samples a second"]
    smoothing: Annotated[float, "gain of each of the two lags on the estimated imbalance"]
    settling: Annotated[float, "gain of the governors' slowest lag"]
    fading: Annotated[float, "the share of the deviation kept each sample, once the meter is lost"]
    per_offset: Annotated[float, "1 over the largest pre-event offset, or 0"]
    at_rest_hz: Annotated[float, "a grid at rest reads no further from nominal"]
    rate_noise_hz_s: Annotated[float, "noise's part in the filtered rate, if it could call support"]
    deep_hz: Annotated[float, "beyond this, a loss above the design replaces the contingency"]
    loss_margin_pu: Annotated[float, "added to the estimated loss before a step down"]
    loss_error_pu: Annotated[float, "the most that noise and the ranges add to that estimate"]
    excess_rise_pu: Annotated[float, "how fast a loss beyond the design is believed, a sample"]
    sign: Annotated[Vector, "[side]"]
    alarm_pu: Annotated[Vector, "[side]: a loss this far beyond the design is flagged"]
    band_edges: Annotated[Vector, "inertia, s"]
    swing: Annotated[Vector, "[edge]: 2H over nominal frequency"]
    deadband_hz: Annotated[Vector, "[fleet]: the widest"]
    standing_pu: Annotated[Vector, "[corner]: the imbalance behind the largest pre-event offset"]
    standing_error_pu: Annotated[Vector, "[corner]: what noise and drift can hide of it"]
    standing_states: Annotated[Matrix, "[corner]: at rest there, below nominal"]
    next: Annotated[Matrices, "[band][mode]: a sample's change of frequency, from x, loss and 1"]
    estimator: Annotated[tuple[Matrices, ...], "[corner][law]: one sample's changes, and balance"]


@dataclass(frozen=True)
class MonitorTables:
    states: Annotated[int, "of the model"]
    corners: Annotated[int, "models of the plant that the guards are proved for"]
    inertia_bands: Annotated[int, "for each corner"]
    support: Annotated[int, "the mode to switch into"]
    guard_limit_hz: Annotated[Vector, "[side]: the limit, less the case's margin"]
    stay_limit_hz: Annotated[Matrix, "[mode][side]: that, less the allowances"]
    loss_pu: Annotated[Matrix, "[corner][side]: the design loss and the pre-event imbalance"]
    equilibrium: Annotated[Matrices, "[corner][mode]: where that loss of generation leads"]
    by_loss: Annotated[Matrices, "[corner][mode]: and for each pu more"]
    guard_room_hz: Annotated[Matrix, "[corner][mode]: from there to the limit that is proved"]
    least_scale: Annotated[Matrices, "[corner][mode][side]: that keeps to the other limits"]
    ahead: Annotated[tuple[Matrices, ...], "[model][mode]: changes until the next answer acts"]


@dataclass(frozen=True)
class LogicTables:
    dwell_samples: Annotated[int, "for the estimates to settle after a switch"]
    hold_samples: Annotated[int, "least time in support"]
    relapse_samples: Annotated[int, "support called again this soon was ended too early"]
    confirm_samples: Annotated[int, "how long a lower mode must hold the present loss"]
    patience_samples: Annotated[int, "how long the first lower mode is tried before the others"]
    longest_samples: Annotated[int, "where the count of samples since a switch stops"]
    warm_up_samples: Annotated[int, "for the estimates to forget an unknown past"]
    calm_wait_samples: Annotated[int, "from rest until either design event needs support"]
    candidates: Annotated[int, "the most lower modes that any mode has"]
    hysteresis_hz: Annotated[float, "more margin asked of a step down, at the design loss"]
    joins_hz: Annotated[float, "more margin asked after support, for the joins between regions"]
    unknown_wind_hz: Annotated[float, "more margin asked in a wind that may not be covered"]
    trigger_hz: Annotated[float, "the operator's trigger, less the noise; out of reach if none"]
    trigger_lead_s: Annotated[float, "the reading may be this old by the next sample"]
    reset_hz: Annotated[float, "nearer to nominal than this, the trigger is set again"]
    rocof_filtering: Annotated[float, "gain of the lag on the rate that the next is compared with"]
    rocof_trigger_hz_s: Annotated[float, "the RoCoF limit needs support; out of reach if none"]
    rocof_per_pu: Annotated[float, "the rate that each pu handed back can cause"]
    lent_fading_pu: Annotated[float, "how much of that the governors take up in a sample"]
    lower_modes: Annotated[tuple[tuple[int, ...], ...], "[mode]: where it may step down to, or 0"]


@dataclass(frozen=True)
class CommandTables:
    sources: Annotated[int, "how many take a power command"]
    filtering: Annotated[float, "gain of the lag on the power command's derivative"]
    quiet_hz: Annotated[float, "nearer to nominal than this, no boost is given"]
    boost_per_hz: Annotated[float, "the share of a boost that each Hz beyond that gives"]
    k_inertia: Annotated[Matrix, "[mode][source]"]
    k_droop: Annotated[Matrix, "[mode][source]"]
    boost_pu: Annotated[Matrix, "[mode][source]"]
    droop_deadband_hz: Annotated[Matrix, "[mode][source]"]
    power_limit_pu: Annotated[Vector, "[source]"]
    lag_kept: Annotated[Vector, "[source]: the share of the gap to its demand left after a sample"]
    ramp_gap_pu: Annotated[Vector, "[source]: the gap at which its power moves at the ramp limit"]


@dataclass(frozen=True)
class Constants(CommandTables, LogicTables, MonitorTables, ObserverTables, MeterTables):
    """A dataclass lists the fields of its last base first."""


@dataclass(frozen=True)
class Allowance:
    """Part of the limit that the supervisor gives up, in Hz."""

    cause: str
    hz: float


@dataclass(frozen=True)
class Rehearsal:
    """A loss in mode 1, from the model, up to a sample at which support must be on."""

    frequency_hz: Vector
    rotor_hz: Vector
    governor: Vector  # its exact states at the last sample
    needs_support: bool
    stride: int  # samples from one entry to the next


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
