"""Every key of a case file, with its unit and limits. The turbine's are in turbine.py."""

from typing import NamedTuple

FORMAT = 1
MAX_MODES = 16
MAX_SOURCES = 8
MAX_FLEETS = 6
MAX_SOURCE_STATES = 24
MAX_STATES = 64
MAX_BANDS = 8
BAND_RATIO = 1.25
MAX_LATENCY_SAMPLES = 200
LEAST_LAG_S = 0.001
ROCOF_WINDOW_S = 0.5


class Key(NamedTuple):
    """`low` and `high` are inclusive. Keys that are no numbers have neither."""

    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()


Keys = dict[str, Key]
_MEGAWATTS = Key("MW", 1e-6, 1e8)
_LAG = Key("s", 0, 100)
_COEFFICIENT = Key("", -1e9, 1e9)

TOP: Keys = {
    "format": Key("", 1, 1e9),
    **dict.fromkeys(("name", "grid", "safety", "turbine", "sources", "modes"), Key()),
    **dict.fromkeys(("supervisor", "synthesis", "network"), Key()),
}

GOVERNORS: dict[str, Keys] = {
    "simple": {"turbine_time_s": _LAG},
    "reheat": {
        "turbine_time_s": _LAG,
        "reheat_time_s": _LAG,
        "high_pressure_fraction": Key("", 0, 1),
    },
    "hydro": {
        "water_time_s": Key("s", 0, 20),
        "transient_droop": Key("pu", 0.001, 100),
        "reset_time_s": Key("s", 0.01, 200),
    },
}

FLEET: Keys = {
    "droop": Key("pu", 0.001, 100),
    "response_mw_per_hz": Key("MW/Hz", 1e-6, 1e8),
    "governor": Key(choices=tuple(GOVERNORS)),
    "governor_time_s": _LAG,
    "deadband_hz": Key("Hz", 0, 1),
    "reserve_pu": Key("pu", 1e-6, 10),
    "reserve_mw": _MEGAWATTS,
}
# With [[grid.governors]], these have no place in [grid] itself.
FLEETS_OWN = (
    *("droop", "response_mw_per_hz", "governor", "governor_time_s"),
    *(name for known in GOVERNORS.values() for name in known),
)

GRID: Keys = {
    "nominal_hz": Key("Hz", 10, 1000),
    "base_mva": Key("MVA", 0.001, 1e8),
    "inertia_s": Key("s", 0.05, 100),
    "stored_energy_mws": Key("MW·s", 1e-6, 1e10),
    "inertia_bands": Key("", 1, MAX_BANDS),
    "damping": Key("pu", 0, 100),
    "damping_mw_per_hz": Key("MW/Hz", 0, 1e8),
    **FLEET,
    "governors": Key(),
}

SAFETY: Keys = {
    "limit_hz": Key("Hz", 0.001, 10),
    "below_hz": Key("Hz", 0.001, 10),
    "above_hz": Key("Hz", 0.001, 10),
    "loss_pu": Key("pu", 1e-6, 1),
    "loss_mw": _MEGAWATTS,
    "surplus_pu": Key("pu", 1e-6, 1),
    "surplus_mw": _MEGAWATTS,
    "margin_hz": Key("Hz", 0, 10),
    "offset_hz": Key("Hz", 0, 10),
    "rotor_floor_hz": Key("Hz", 2, 2000),
    "rocof_hz_s": Key("Hz/s", 0.001, 100),
    "rocof_window_s": Key("s", 0.02, 5),
    "settled_hz": Key("Hz", 0.001, 10),
}

# The keys of the other models are with their data.
LINEAR_SOURCES: dict[str, Keys] = {
    "reduced": {
        **dict.fromkeys("abcd", _COEFFICIENT),
        "rotor_speed_hz": Key("Hz", 2, 2000),
    },
    "battery": {"time_s": Key("s", 0, 100), "energy_mwh": Key("MWh", 1e-9, 1e9)},
    "state_space": {
        **dict.fromkeys("abcd", _COEFFICIENT),
        **dict.fromkeys(("states", "units", "rotor_state"), Key()),
        "rotor_speed_hz": Key("Hz", 2, 2000),
    },
}
SOURCE: Keys = {
    "model": Key(choices=("type3", "type4", "equations", *LINEAR_SOURCES)),
    "rating_pu": Key("pu", 1e-5, 10),
    "rating_mw": _MEGAWATTS,
    "power_limit_pu": Key("pu", 1e-6, 10),
    "power_limit_mw": _MEGAWATTS,
    "available": Key("", 0, 1),
    "ramp_limit_pu_s": Key("pu/s", 1e-6, 1000),
    "ramp_limit_mw_s": Key("MW/s", 1e-6, 1e10),
    "command_time_s": Key("s", LEAST_LAG_S, 100),
}

MODE: Keys = {
    "k_inertia": Key("pu/(Hz/s)", -100, 100),
    "k_droop": Key("pu/Hz", -100, 100),
    "emulated_inertia_s": Key("s", 0, 1000),
    "droop_percent": Key("%", 0, 1000),
    "response_mw_per_hz": Key("MW/Hz", 0, 1e8),
    "boost_percent": Key("%", 0, 100),
    "boost_pu": Key("pu", 0, 10),
    "boost_mw": Key("MW", 0, 1e8),
    "deadband_hz": Key("Hz", 0, 10),
}

SUPERVISOR: Keys = {
    "sample_s": Key("s", 0.0005, 1),
    "latency_s": Key("s", 0, 2),
    "support": Key("", 1, MAX_MODES),
    "recovery": Key("", 1, MAX_MODES),
    "hold_s": Key("s", 0, 3600),
    "filter_s": Key("s", 0, 10),
    "noise_hz": Key("Hz", 0, 0.1),
    "joins_hz": Key("Hz", 0, 0.5),
    "nonlinear_hz": Key("Hz", 0, 0.5),
    "meter_time_s": Key("s", 0, 2),
    "meter_delay_s": Key("s", 0, 2),
    "meter_frame_s": Key("s", 0, 2),
    "phase_jump_deg": Key("degrees", 0, 180),
    "trigger_hz": Key("Hz", 0.001, 10),
    "assurance": Key(choices=("proved", "searched")),
    "rotor_noise_hz": Key("Hz", 0, 10),
}

SYNTHESIS: Keys = {
    "degree": Key("", 2, 10),
    "order": Key("", 1, MAX_STATES),
    "solver": Key(choices=("qics", "clarabel", "scs", "mosek")),
    "method": Key(choices=("direct", "grow")),
    "guard": Key(choices=("polynomial", "polytope")),
    "formulation": Key(choices=("fast", "stock")),
    "allowance_hz": Key("Hz", 0, 10),
}

NETWORK: Keys = {
    **dict.fromkeys(("file", "dynamics", "trip", "bus", "turbine"), Key()),
    "meter": Key(choices=("centre", "bus", "pll")),
    "loads": Key(choices=("constant_power", "as_given")),
    "step_mw": _MEGAWATTS,
}

# The other keys in which a quantity may be written.
FORMS = {
    "inertia_s": ("stored_energy_mws",),
    "damping": ("damping_mw_per_hz",),
    "droop": ("response_mw_per_hz",),
    "limit_hz": ("below_hz", "above_hz"),
    **dict.fromkeys(("below_hz", "above_hz"), ("limit_hz",)),
    **dict.fromkeys(("best_cp", "tip_speed_ratio", "cp_kept"), ("cp_table",)),
    "k_inertia": ("emulated_inertia_s",),
    "k_droop": ("droop_percent", "response_mw_per_hz"),
    "boost_pu": ("boost_mw", "boost_percent"),
    "ramp_limit_pu_s": ("ramp_limit_mw_s",),
    **{
        f"{stem}_pu": (f"{stem}_mw",)
        for stem in ("loss", "surplus", "reserve", "rating", "power_limit")
    },
}
