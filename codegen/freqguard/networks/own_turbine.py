"""One of the network's own WECC turbines, driven through its electrical control's reference."""

from typing import Any

from freqguard.errors import InputError
from freqguard.networks.names import listed, one_line, place_of


class OwnTurbine:
    """Found before the system is set up, and read once `start` has seen it at rest."""

    def __init__(self, system: Any, wanted: str, network: str) -> None:
        controls = {model.idx.v[n]: (model, n) for model, n in _running(system.RenExciter)}
        converters = {model.idx.v[n]: (model, n) for model, n in _running(system.RenGen)}
        found = [
            (converters[control.reg.v[k]], (control, k), (shaft, n))
            for shaft, n in _running(system.RenGovernor)
            if shaft.ree.v[n] in controls
            for control, k in [controls[shaft.ree.v[n]]]
            if control.reg.v[k] in converters and hasattr(control, "Pref0")
        ]
        names = [model.name.v[n] for (model, n), *_ in found]
        place = place_of(wanted, names, [model.idx.v[n] for (model, n), *_ in found])
        if place is None:
            raise InputError(
                f"{network}: turbine: no WECC converter with an electrical control and a drive "
                f"train is named {wanted!r}; it has {listed(names) or 'none'}"
            )
        self._converter, self._control, self._shaft = found[place]
        model, n = self._converter
        self.name, self.bus = one_line(names[place]), model.bus.v[n]
        self.rating_mw = float(model.Sn.v[n])
        self._mva = float(system.config.mva)

    def start(self) -> None:
        self._rest_pu, self._reference = _of(self._converter, "Pe"), _of(self._control, "Pref0")

    @property
    def rest_mw(self) -> float:
        return self._rest_pu * self._mva

    @property
    def added_mw(self) -> float:
        return (_of(self._converter, "Pe") - self._rest_pu) * self._mva

    @property
    def speed_pu(self) -> float:
        """Of the generator."""
        return _of(self._shaft, "wg")

    def command(self, power_mw: float) -> None:
        model, n = self._control
        model.Pref0.v[n] = self._reference + power_mw / self._mva


def _running(group: Any) -> list[tuple[Any, int]]:
    return [(model, n) for model in group.models.values() for n in range(model.n) if model.u.v[n]]


def _of(device: tuple[Any, int], name: str) -> float:
    return float(getattr(device[0], name).v[device[1]])
