"""The models of a dyr file that ANDES reads as other models, without a word."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from freqguard.networks.names import listed


class Replacement(NamedTuple):
    model: str
    by: str
    buses: tuple[str, ...]
    is_governor: bool
    kept: tuple[str, ...]  # those of its parameters that are handed on as they are

    def __str__(self) -> str:
        kept = f", and keeps only {listed(self.kept)}" if self.is_governor and self.kept else ""
        return f"ANDES replaces {self.model} by {self.by} at bus {listed(self.buses, 6)}{kept}"


def replacements(system: Any) -> Iterator[Replacement]:
    for model, records in getattr(system, "dyr_dict", {}).items():
        rule = _rules().get(model)
        if rule and (by := rule["destination"]) != model:
            buses = tuple(dict.fromkeys(map(str, records.iloc[:, 0])))
            kept = tuple(name for name in rule["inputs"] if name in rule["outputs"].values())
            yield Replacement(model, by, buses, by in system.TurbineGov.models, kept)


@cache
def _rules() -> dict[str, Any]:
    import yaml  # it comes with ANDES

    return yaml.safe_load(files("andes.io").joinpath("psse-dyr.yaml").read_bytes())
