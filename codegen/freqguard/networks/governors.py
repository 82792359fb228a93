"""Governors that ANDES 2.0 does not run as PSS/E defines them.

It computes on the system's base, but leaves some parameters on the turbine's. A governor's
strength or speed would then change with the base that the file happens to use.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

# The power of (the turbine's rating over the system's base) that converts each.
_POWERS = {
    "IEESGO": {"K1": 1},
    "IEEEG1": {"UO": 1, "UC": 1},
    "HYGOV": {"Tw": -1, "Dt": 0},  # the flow and the gate are on the system's base already
    "HYGOVDB": {"Tw": -1, "Dt": 0},
    "HYGOV4": {"Tw": -1, "Dturb": 0, "Hdam": 0},
}


def mend_governors(system: Any) -> Iterator[str]:
    """For a system that is set up. Gives a note on each model that it changes."""
    for kind, powers in _POWERS.items():
        if not (model := system.models[kind]).n:
            continue
        changed, share = [], model.Sn.v / system.config.mva
        for name, power in powers.items():
            if not np.allclose(model.params[name].pu_coeff, share**power):
                model.params[name].set_pu_coeff(share**power)
                changed.append(name)
        if hasattr(model, "gtpos") and model.gtpos.t_const is None and model.gtpos.e_str == "LG_y":
            # The gate integrates error / (r·Tr), at no more than VELM. ANDES leaves r·Tr out, and
            # holds error · (1 + share / r) within VELM.
            model.gtpos.t_const = model.tr
            model.VELM.set_pu_coeff(model.Tr.v * (model.r.vin + share))
            changed += ["Tr", "VELM"]
        if changed:
            yield f"{kind} runs as PSS/E defines it; ANDES alone misreads its {', '.join(changed)}."
