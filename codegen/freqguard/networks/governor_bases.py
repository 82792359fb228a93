"""Governors' parameters that ANDES leaves on the wrong base.

It computes on the system's base, but does not convert these from the turbine's. A governor's
strength or speed would then change with the base that the file happens to use.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

# The power of (the turbine's rating over the system's base) that converts each.
_POWERS = {
    "IEESGO": {"K1": 1},
    "IEEEG1": {"UO": 1, "UC": 1},
    "HYGOV": {"Tw": -1},  # the flow is on the system's base, and the head on none
    "HYGOVDB": {"Tw": -1},
    "HYGOV4": {"Tw": -1, "Hdam": 0},
}


def convert_governors(system: Any) -> Iterator[str]:
    """For a system that is set up. Gives a note on each model that it changes."""
    for kind, powers in _POWERS.items():
        if not (model := system.models[kind]).n:
            continue
        changed = []
        for name, power in powers.items():
            parameter, factor = model.params[name], (model.Sn.v / system.config.mva) ** power
            if not np.allclose(parameter.pu_coeff, factor):
                parameter.set_pu_coeff(factor)
                changed.append(name)
        if changed:
            yield (
                f"{kind}'s {' and '.join(changed)}: taken on the turbine's rating, as in PSS/E. "
                "ANDES alone would give another response."
            )
