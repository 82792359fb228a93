"""A raw file's network, per unit on the file's base, and the power flow stored with it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from freqguard.networks.psse.records import Record

LOAD_BUS, SWING_BUS, ISOLATED_BUS = 1, 3, 4
_LEAST_REACTANCE_PU = 1e-4  # PSS/E's own threshold for a line of no impedance


class Bus(NamedTuple):
    name: str
    base_kv: float
    kind: int
    voltage: complex
    is_star_point: bool = False  # of a three-winding transformer


class Branch(NamedTuple):
    """An ideal transformer at `start`, then a pi section."""

    start: int
    end: int
    is_on: bool
    impedance: complex
    charging: float = 0.0
    ratio: complex = 1.0
    end_shunts: tuple[complex, complex] = (0, 0)  # at the buses, and switched with the branch


class Element(NamedTuple):
    """A load's power, or a shunt's admittance."""

    bus: int
    is_on: bool
    value: complex


class Generator(NamedTuple):
    bus: int
    unit: str
    is_on: bool
    power: complex
    rating_mva: float
    record: Record


@dataclass
class Circuit:
    base_mva: float
    buses: dict[int, Bus] = field(default_factory=dict)
    loads: list[Element] = field(default_factory=list)
    shunts: list[Element] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    stand_ins: list[Element] = field(default_factory=list)  # loads, for devices with no model

    def bus_of(self, record: Record, name: str = "I") -> int:
        # A minus sign marks the metered end.
        if (number := abs(record.integer(name))) not in self.buses:
            raise record.error(f"{name}: the file has no bus {number}")
        return number

    def is_live(self, *buses: int) -> bool:
        return all(self.buses[bus].kind != ISOLATED_BUS for bus in buses)

    def connect(self, branch: Branch) -> None:
        is_on = branch.is_on and self.is_live(branch.start, branch.end)
        impedance = branch.impedance if abs(branch.impedance) > 1e-9 else 1j * _LEAST_REACTANCE_PU
        self.branches.append(branch._replace(is_on=is_on, impedance=impedance))

    @property
    def is_solved(self) -> bool:
        """A flat start has the swing bus's angle, or none, at every other bus."""
        live = [b for b in self.buses.values() if b.kind != ISOLATED_BUS and not b.is_star_point]
        others = [bus.voltage for bus in live if bus.kind != SWING_BUS]
        swing = [bus.voltage for bus in live if bus.kind == SWING_BUS]
        angles = np.angle(others)
        return bool(angles.any() and np.ptp(np.angle([*others, *swing])) > 1e-9)

    def surplus(self) -> dict[int, complex]:
        """The power that is left over at each bus, at the stored voltages."""
        left = dict.fromkeys(self.buses, 0j)
        volts = {number: bus.voltage for number, bus in self.buses.items()}
        for generator in self.generators:
            left[generator.bus] += generator.is_on * generator.power
        for bus, is_on, power in (*self.loads, *self.stand_ins):
            left[bus] -= is_on * power
        for bus, is_on, admittance in self.shunts:
            left[bus] -= is_on * abs(volts[bus]) ** 2 * admittance.conjugate()
        for branch in self.branches:
            if not branch.is_on:
                continue
            ends = branch.start, branch.end
            inner = volts[branch.start] / branch.ratio, volts[branch.end]
            for bus, near, far, shunt in zip(
                ends, inner, inner[::-1], branch.end_shunts, strict=True
            ):
                current = (near - far) / branch.impedance + near * 0.5j * branch.charging
                left[bus] -= near * current.conjugate() + abs(volts[bus]) ** 2 * shunt.conjugate()
        return left
