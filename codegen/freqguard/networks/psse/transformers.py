"""Transformers, from each of PSS/E's ways to state their ratios, impedances and magnetising."""

import cmath
import math

from freqguard.networks.psse.circuit import ISOLATED_BUS, LOAD_BUS, Branch, Bus, Circuit
from freqguard.networks.psse.raw import Entry
from freqguard.networks.psse.records import Record

_OPEN_WINDINGS = {0: "IJK", 1: "", 2: "J", 3: "K", 4: "I"}  # by STAT


def add_transformer(circuit: Circuit, entry: Entry) -> None:
    head, impedances, *windings = entry
    buses = [circuit.bus_of(head, name) for name in "IJK"[: len(windings)]]
    bases_kv = [circuit.buses[bus].base_kv for bus in buses]
    ratios = [_ratio(head, *pair) for pair in zip(windings, bases_kv, strict=True)]
    magnetising = _magnetising(entry, bases_kv[0], circuit.base_mva)
    if len(buses) == 2:
        # The impedance lies between two ideal transformers; the second is moved through it.
        impedance = _impedance(entry, "1-2", circuit.base_mva) * abs(ratios[1]) ** 2
        ratio, shunts = ratios[0] / ratios[1], (magnetising, 0j)
        circuit.connect(Branch(buses[0], buses[1], head.is_on(), impedance, 0, ratio, shunts))
        return
    opened = _OPEN_WINDINGS[head.integer("STAT", 1, tuple(_OPEN_WINDINGS))]
    are_on = [
        name not in opened and circuit.is_live(b) for name, b in zip("IJK", buses, strict=True)
    ]
    star = max(circuit.buses) + 1
    angle = math.radians(impedances.number("ANSTAR", 0))
    voltage = cmath.rect(impedances.number("VMSTAR", 1) or 1, angle)
    kind = LOAD_BUS if any(are_on) else ISOLATED_BUS
    circuit.buses[star] = Bus("_".join(map(str, buses)), 1.0, kind, voltage, is_star_point=True)
    pairs = [_impedance(entry, pair, circuit.base_mva) for pair in ("2-3", "3-1", "1-2")]
    for n, opposite in enumerate(pairs):
        impedance, shunts = sum(pairs) / 2 - opposite, (0j if n else magnetising, 0j)
        circuit.connect(Branch(buses[n], star, are_on[n], impedance, 0, ratios[n], shunts))


def _ratio(head: Record, winding: Record, bus_kv: float) -> complex:
    """Per unit of the bus's base voltage."""
    code = head.integer("CW", 1, (1, 2, 3))
    if code == 2 and not bus_kv:
        raise head.error("CW = 2 gives the windings in kV, but their bus has no BASKV")
    unit = 1 / bus_kv if code == 2 else _rated_pu(winding, bus_kv) if code == 3 else 1
    size = winding.positive("WINDV") * unit if winding.number("WINDV", 0) else None
    nominal = unit if code == 3 else 1
    return cmath.rect(size or nominal, math.radians(winding.number("ANG", 0)))


def _rated_pu(winding: Record, bus_kv: float) -> float:
    rated_kv = winding.number("NOMV", 0)
    return rated_kv / bus_kv if rated_kv and bus_kv else 1.0


def _impedance(entry: Entry, pair: str, base_mva: float) -> complex:
    head, line = entry[:2]
    first, second = line.number(f"R{pair}", 0), line.number(f"X{pair}")
    if (code := head.integer("CZ", 1, (1, 2, 3))) == 1:
        return complex(first, second)
    rating_mva = line.positive(f"SBASE{pair}", base_mva)
    if code == 3:
        own = _from_loss(line, f"X{pair}", first / 1e6 / rating_mva)
        return own * base_mva / rating_mva
    return complex(first, second) * base_mva / rating_mva


def _magnetising(entry: Entry, bus_kv: float, base_mva: float) -> complex:
    head, line, winding = entry[:3]
    if head.integer("CM", 1, (1, 2)) == 1:
        return head.complex("MAG1", "MAG2")
    rating_mva = line.positive("SBASE1-2", base_mva)
    own = _from_loss(head, "MAG2", head.number("MAG1", 0) / 1e6 / rating_mva).conjugate()
    return own * rating_mva / base_mva / _rated_pu(winding, bus_kv) ** 2


def _from_loss(record: Record, magnitude: str, loss_pu: float) -> complex:
    size = record.number(magnitude, 0)
    return complex(loss_pu, math.sqrt(max(size**2 - loss_pu**2, 0)))
