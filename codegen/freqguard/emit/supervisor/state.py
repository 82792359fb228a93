"""What the supervisor keeps between samples, and the flags that it raises."""

from typing import NamedTuple

from freqguard.design.supervisor_tables import Constants

# Bit 0 first.
FLAGS = {
    "BAD_FREQUENCY": "this reading was not used; support follows once waiting is no longer safe",
    "BAD_ROTOR": "this rotor speed cannot be true, so the wind is not known",
    "WARMING_UP": "it started, or readings resumed, in the middle of an event: it is in support",
    "BEYOND_DESIGN": "the loss looks larger than the one proved for, and is feared as it looks",
    "INERTIA_OUT_OF_RANGE": "the inertia last set is not covered; if too low, it stays in support",
    "WIND_OUT_OF_RANGE": "the rotor's speed shows a wind that the guards do not cover",
}


class Member(NamedTuple):
    name: str
    kind: str  # "real", "int" or "bool"
    length: int | tuple[int, int]  # 0 for a scalar
    about: str


def members(constants: Constants) -> list[Member]:
    states, corners = constants.states, constants.corners
    return [
        Member("x", "real", (corners, constants.estimates), "the states, in the guards' order"),
        Member("carry", "real", (corners, states), "what rounding took from each"),
        Member("watched", "real", (corners, states + 2), "them at their worst, then a loss and 1"),
        Member("scratch", "real", states + 1, "their changes within a step"),
        Member("probe", "real", states, "a guard's argument"),
        Member("balance", "real", (corners, 2), "the power balance, after each of two lags"),
        Member("recent", "real", (corners, 2), "the imbalance, after each of two slower lags"),
        Member("standing", "real", corners, "the imbalance that the design loss comes on top of"),
        Member("spared", "real", corners, "by how much that is less than the case's largest"),
        Member("slope", "real", 2, "the rate of change of frequency, as for the balance"),
        Member("deviation", "real", 0, "of frequency: as read, or as expected without a reading"),
        Member("rate", "real", 0, "the filtered derivative behind the power command"),
        Member("excess", "real", 0, "how far the loss is believed to be beyond the design"),
        Member("margin", "real", 0, "minus the value of the guard last relied on"),
        Member("reading", "real", 0, "the last deviation of frequency read"),
        Member("rested", "real", 0, "the last one that stood for long"),
        Member("trusted", "real", 0, "the last one that was used"),
        Member("sudden", "real", 0, "a recent jump away from nominal, which may be taken back"),
        Member("relief", "real", 0, "by how much recent readings were better than feared"),
        Member("last_change", "real", 0, "of the reading"),
        Member("rotor_speed", "real", 0, "the last one believed"),
        Member("rotor_swing", "real", 0, "how far support has lately moved the rotor"),
        Member("held", "int", 0, "samples for which the reading has not changed"),
        Member("jitter", "int", 0, "high while the meter is too noisy to repeat itself"),
        Member("missed", "int", 0, "samples since a reading was used"),
        Member("blind", "int", 0, "readings doubted in a row"),
        Member("disputed", "int", 0, "samples for which a jump has lasted"),
        Member("unsettled", "int", 0, "samples until the estimated loss counts again"),
        Member("rotor_missed", "int", 0, "bad rotor speeds in a row"),
        Member("warming", "int", 0, "samples of warm-up left"),
        Member("side", "int", 0, "of nominal, that is watched"),
        Member("mode", "int", 0, "last returned"),
        Member("acting", "int", 0, "the mode in effect, after the latency"),
        Member("pending", "int", 0, "samples until those two agree"),
        Member("age", "int", 0, "samples since the last switch"),
        Member("penalty", "int", 0, "more samples of support, after it was ended too early"),
        Member("candidate", "int", 0, "which lower mode is being tried"),
        Member("streak", "int", 0, "samples for which it has looked good"),
        Member("refusals", "int", 0, "of the first lower mode"),
        Member("first_band", "int", 0, "the bands that the inertia may be in"),
        Member("last_band", "int", 0, "the last of them"),
        Member("flags", "int", 0, "of the last step"),
        Member("moving", "bool", 0, "the frequency was on its way when the reading last changed"),
        Member("urgent", "bool", 0, "or steeply, as under much of the design loss"),
        Member("by_own_guard", "bool", 0, "which of the two reasons to stay last held"),
        Member("inertia_too_low", "bool", 0, "or not a number"),
    ]
