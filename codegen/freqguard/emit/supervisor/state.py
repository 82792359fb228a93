"""What the supervisor keeps between samples, and the flags that it raises."""

from typing import NamedTuple

from freqguard.design.supervisor_tables import Constants

# Bit 0 first. Each one but the last puts the supervisor in support.
FLAGS = {
    "BAD_FREQUENCY": "this frequency reading cannot be true, and was not used",
    "BAD_ROTOR": "this rotor speed cannot be true, and was not used",
    "WARMING_UP": "it started, or readings resumed, in the middle of an event",
    "BEYOND_DESIGN": "the loss looks larger than the one proved for",
    "INERTIA_OUT_OF_RANGE": "the inertia last set is not covered; if too low, it stays in support",
}


class Member(NamedTuple):
    name: str
    kind: str  # "real" or "int"
    length: int  # 0 for a scalar
    about: str


def members(constants: Constants) -> list[Member]:
    states, estimates = constants.states, constants.estimates
    return [
        Member("x", "real", estimates, "the estimates: first the guards' states, in their order"),
        Member("carry", "real", estimates, "what rounding took from each"),
        Member("scratch", "real", estimates, "their changes within a step"),
        Member("watched", "real", states, "the states as seen from the side at risk"),
        Member("probe", "real", states, "a guard's argument"),
        Member("drift", "real", 0, "the next frequency, but for the loss"),
        Member("previous_rotor", "real", 0, "the rotor's speed, from the reading before"),
        Member("margin", "real", 0, "minus the value of the guard last relied on"),
        Member("missed", "int", 2, "bad readings in a row, for each channel"),
        Member("mode", "int", 0, "last returned"),
        Member("acting", "int", 0, "the mode in effect, after the latency"),
        Member("pending", "int", 0, "samples until those two agree"),
        Member("age", "int", 0, "samples since the last switch"),
        Member("blind", "int", 0, "samples of warm-up left"),
        Member("by_own_guard", "int", 0, "which of the two reasons to stay last held"),
        Member("candidate", "int", 0, "which lower mode is being tried"),
        Member("streak", "int", 0, "samples for which it has looked good"),
        Member("refusals", "int", 0, "of the first lower mode"),
        Member("first_band", "int", 0, "the bands that the inertia may be in"),
        Member("last_band", "int", 0, "the last of them"),
        Member("inertia_too_low", "int", 0, "or not a number"),
        Member("flags", "int", 0, "of the last step"),
    ]
