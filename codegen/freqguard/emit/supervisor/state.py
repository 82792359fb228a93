"""What the supervisor keeps between samples, and the flags that it raises."""

from typing import NamedTuple

from freqguard.design.supervisor_tables import Constants

# Bit 0 first.
FLAGS = {
    "BAD_FREQUENCY": "the declared meter could not give this reading, so it was not used",
    "BAD_ROTOR": "this rotor speed cannot be true, so the wind is not known",
    "WARMING_UP": "it started, or readings resumed, in the middle of an event: it is in support",
    "BEYOND_DESIGN": "the estimated loss is larger than the design contingency",
    "INERTIA_OUT_OF_RANGE": "the inertia last set is not covered; if too low, it stays in support",
    "WIND_OUT_OF_RANGE": "the rotor's speed shows a wind that the guards do not cover",
}


class Member(NamedTuple):
    name: str
    kind: str  # "real", "int", "long", "bool" or the name of a part
    length: int | tuple[int, int]  # 0 for a scalar
    about: str


def parts(constants: Constants) -> dict[str, list[Member]]:
    """Each part's own state. Counts of samples are long, since an int may have 16 bits."""
    states, corners = constants.states, constants.corners
    return {
        "Meter": [
            Member("status", "int", 0, "VALID, RESUMED, SUSPECT or LOST"),
            Member("age", "long", 0, "samples since a new reading was used"),
            Member("disputed", "long", 0, "how many of those readings were jumps"),
            Member("reading", "real", 0, "the last deviation of frequency that was used"),
            Member("jump", "real", 0, "a recent jump that was accepted"),
            Member("spread", "real", 0, "how far readings may be off, after a gap or a jump"),
            Member("unseen", "real", 0, "the fall predicted while the reading has stood still"),
            Member("moving", "bool", 0, "the reading last changed in a steep fall"),
            Member("in_event", "bool", 0, "two readings in a row were outside the normal band"),
        ],
        "Rotor": [
            Member("speed", "real", 0, "the last speed believed, or 0"),
            Member("excursion", "real", 0, "how far support has lately moved the rotor"),
        ],
        "Observer": [
            Member("x", "real", (corners, states), "the states, in the guards' order"),
            Member("carry", "real", (corners, states), "what rounding took from each state"),
            Member("balance", "real", (corners, 2), "the power balance, after each of two lags"),
            Member("slope", "real", 2, "the rate of change of frequency, after the same lags"),
            Member("rate", "real", 0, "the filtered derivative behind the power command"),
            Member("rocof", "real", 0, "the filtered derivative behind the RoCoF limit's trigger"),
            Member("demand", "real", constants.sources, "each source's command, before any lag"),
            Member("power", "real", constants.sources, "and after it, as given to the source"),
            Member("standing", "real", corners, "the pre-event imbalance"),
            Member("excess", "real", 0, "how far the loss is believed to be beyond the design"),
            Member("shortfall", "real", 0, "how much further out the true frequency may be"),
            Member("inputs", "real", constants.inputs, "workspace: this sample's inputs"),
            Member("change", "real", states, "workspace: the states' changes, then the balance"),
        ],
        "Monitor": [
            Member("first_band", "int", 0, "the lowest band that the inertia may be in"),
            Member("last_band", "int", 0, "the highest band that it may be in"),
            Member("side", "int", 0, "argument: the side of nominal that is watched"),
            Member("state", "real", (corners, states), "argument: the estimates, mirrored"),
            Member("loss", "real", (corners, 2), "argument: the CONTINGENCY and the PRESENT loss"),
            Member("absent", "real", corners, "argument: pre-event imbalance that is not there"),
            Member("probe", "real", states, "workspace: where a guard is evaluated"),
        ],
        "Logic": [
            Member("law", "int", 0, "the mode whose power command is given"),
            Member("reason", "int", 0, "why that mode last was allowed to run"),
            Member("candidate", "int", 0, "which lower mode is being tried"),
            Member("streak", "long", 0, "questions in a row asked about that lower mode"),
            Member("since", "long", 0, "samples since the law last changed"),
            Member("penalty", "long", 0, "more samples of support, after it was ended too early"),
            Member("armed", "long", 0, "samples for which support stays armed"),
            Member("trigger_set", "bool", 0, "the operator's trigger may fire"),
            Member("lent", "real", 0, "the most power that support has lately given"),
        ],
        "State": [
            Member("meter", "Meter", 0, "validation of the frequency"),
            Member("rotor", "Rotor", 0, "validation of the rotor's speed"),
            Member("observer", "Observer", 0, "the estimates"),
            Member("monitor", "Monitor", 0, "what the guards are asked"),
            Member("logic", "Logic", 0, "the mode"),
            Member("margin", "real", 0, "minus the value of the guard last relied on"),
            Member("flags", "int", 0, "the flags of the last step"),
            Member("inertia_too_low", "bool", 0, "the inertia last set was too low, or NaN"),
        ],
    }
