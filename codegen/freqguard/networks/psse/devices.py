"""A circuit as ANDES's devices."""

import cmath
from typing import Any

from freqguard.networks.psse.circuit import SWING_BUS, Circuit, Element

STAND_IN = "stand-in"  # the name of each load that holds the power of a device with no model


def add_circuit(system: Any, circuit: Circuit) -> None:
    """Devices get the names that ANDES's own reader gives them."""
    system.config.mva = base_mva = circuit.base_mva
    # Every value is per unit already, so any voltage serves where the file gives none.
    kv = {number: bus.base_kv or 1.0 for number, bus in circuit.buses.items()}
    for number, bus in circuit.buses.items():
        v0, a0 = cmath.polar(bus.voltage)
        is_on = int(circuit.is_live(number))
        system.add("Bus", idx=number, name=bus.name or None, Vn=kv[number], v0=v0, a0=a0, u=is_on)
    for name, loads in ((None, circuit.loads), (STAND_IN, circuit.stand_ins)):
        for at, on, power in loads:
            system.add("PQ", name=name, bus=at, u=int(on), Vn=kv[at], p0=power.real, q0=power.imag)

    def add_shunt(shunt: Element, name: str | None = None) -> None:
        rating = {"Sn": base_mva, "Vn": kv[shunt.bus], "u": int(shunt.is_on)}
        system.add(
            "Shunt", rating, name=name, bus=shunt.bus, g=shunt.value.real, b=shunt.value.imag
        )

    for shunt in circuit.shunts:
        add_shunt(shunt)
    for branch in circuit.branches:
        tap, phi = cmath.polar(branch.ratio)
        ends = {"bus1": branch.start, "bus2": branch.end, "u": int(branch.is_on)}
        ends |= {"Vn1": kv[branch.start], "Vn2": kv[branch.end], "Sn": base_mva}  # type: ignore[dict-item]
        r, x = branch.impedance.real, branch.impedance.imag
        line = system.add("Line", ends, r=r, x=x, b=branch.charging, tap=tap, phi=phi)
        # ANDES's line applies the shunt of its first end at both, so these stand apart.
        for at, admittance in zip((branch.start, branch.end), branch.end_shunts, strict=True):
            if admittance:
                add_shunt(Element(at, branch.is_on, admittance), line)
    _add_generators(system, circuit, kv)


def _add_generators(system: Any, circuit: Circuit, kv: dict[int, float]) -> None:
    is_solved, swinging = circuit.is_solved, set()
    for index, (at, unit, is_on, power, rating_mva, record) in enumerate(circuit.generators, 1):
        bus = circuit.buses[at]
        values = {"idx": index, "bus": at, "subidx": unit, "u": int(is_on), "Vn": kv[at]}
        values |= {"p0": power.real, "q0": power.imag, "Sn": rating_mva}
        values |= {"ra": record.number("ZR", 0), "xs": record.number("ZX", 1)}
        # The stored voltage is what reactive limits and the control of remote buses came to.
        values["v0"] = abs(bus.voltage) if is_solved else record.number("VS", 1)
        if is_on and bus.kind == SWING_BUS and at not in swinging:
            swinging.add(at)
            system.add("Slack", values, a0=cmath.phase(bus.voltage))
        else:
            system.add("PV", values)
