"""The largest loss, and the largest surplus, that a mode holds when it runs from the start."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from freqguard.models.events import state_response
from freqguard.models.plant import LinearPlant
from freqguard.models.stability import inertia_points

Event = Literal["loss", "surplus"]


@dataclass(frozen=True)
class Capacity:
    largest_pu: float
    limit: str  # the key of [safety] that stops a larger event
    needed_hz: float  # the value of that key at which the design event would just be held


def capacity(plant: LinearPlant, mode: int, event: Event) -> Capacity:
    """At the worst edge of the inertia bands. Responses are in proportion to the event's size."""
    case = plant.model.case
    safety, margin = case.safety, case.safety.margin_hz
    sign, size = (1.0, safety.loss_pu) if event == "loss" else (-1.0, safety.surplus_pu)
    found = [Capacity(np.inf, "", 0.0)]
    for inertia_s in inertia_points(case):
        swing = state_response(plant, mode, inertia_s, 0).extremes(sign)
        for key, limit, reach in (
            ("below_hz", safety.below_hz, -swing.low),
            ("above_hz", safety.above_hz, swing.high),
        ):
            if reach > 0:
                found.append(Capacity((limit - margin) / reach, key, reach * size + margin))
        if (floor := safety.rotor_floor_hz) is not None:
            for index, speed in plant.rotors:
                if (dip := -state_response(plant, mode, inertia_s, index).extremes(sign).low) > 0:
                    found.append(
                        Capacity((speed - floor) / dip, "rotor_floor_hz", speed - dip * size)
                    )
    return min(found, key=lambda entry: entry.largest_pu)
