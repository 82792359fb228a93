"""An account of where the network that runs is not the one in the user's files."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from freqguard.networks.names import listed

_INVALID = {"non_zero": "zero", "non_positive": "positive", "non_negative": "negative"}

Parameters = dict[tuple[str, str], np.ndarray]  # by model and name


class Replacement(NamedTuple):
    model: str
    by: str
    buses: tuple[str, ...]
    is_governor: bool
    kept: tuple[str, ...]  # those of its parameters that are handed on as they are

    def __str__(self) -> str:
        kept = f", and keeps only {listed(self.kept)}" if self.is_governor and self.kept else ""
        kept = kept if self.kept else ", and keeps none of its values"
        return f"ANDES replaces {self.model} by {self.by} at bus {listed(self.buses)}{kept}"


@dataclass
class Account:
    notes: list[str] = field(default_factory=list)
    replaced: list[Replacement] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)  # refused unless the user accepts them


def corrected(system: Any) -> Iterator[str]:
    """The values for which ANDES took its defaults. It forgets them once the system is set up."""
    for kind, model in system.models.items():
        for (name, violation), indices in model._param_corrections.items():
            default, devices = model.params[name].default, _devices(model, indices)
            yield (
                f"ANDES corrects {kind}'s {name} from a {_INVALID[violation]} value "
                f"to {default:g}, in {devices}."
            )
            if name == "M" and kind in system.SynGen.models:
                yield (
                    f"WARNING: that is an inertia of H = {default / 2:g} s which the files do not "
                    "give, and the model counts it. H = 0 means an infinite bus to PSS/E."
                )


def limits(system: Any) -> Parameters:
    from andes.core.param import NumParam

    return {
        (kind, limit.name): limit.v.copy()
        for kind, model in system.models.items()
        for part in model.discrete.values()
        for limit in (getattr(part, "upper", None), getattr(part, "lower", None))
        if model.n and isinstance(limit, NumParam)
    }


def moved_limits(system: Any, before: Parameters) -> Iterator[str]:
    """ANDES moves a limit that a device would start beyond."""
    for (kind, name), now in limits(system).items():
        model = system.models[kind]
        if moved := [model.idx.v[n] for n in np.flatnonzero(~np.isclose(now, before[kind, name]))]:
            yield (
                f"ANDES moves {kind}'s limit {name} to where the power flow starts it, "
                f"in {_devices(model, moved)}."
            )


def _devices(model: Any, indices: list[Any]) -> str:
    def words(index: Any) -> str:
        owner, device = model, index
        if "syn" in model.params:
            device = model.get("syn", index)
            owner = model.system.SynGen.idx2model(device)
        elif "bus" not in model.params:
            return str(index)
        return f"{index} (bus {owner.get('bus', device)})"

    return listed([words(index) for index in indices])
