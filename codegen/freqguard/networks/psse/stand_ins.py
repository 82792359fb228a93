"""DC links, FACTS devices and induction machines, each held at its power as a load."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from freqguard.networks.psse.circuit import Circuit, Element
from freqguard.networks.psse.raw import Entry, Raw
from freqguard.networks.psse.records import Record

# A solved link differs from its schedule by its converters' losses and its tap steps.
_OFF_SCHEDULE = 0.05


class _Device(NamedTuple):
    words: str
    buses: tuple[int, ...]
    scheduled_mva: tuple[complex, ...] | None = None  # drawn at each bus


def add_stand_ins(circuit: Circuit, raw: Raw) -> tuple[list[str], list[str]]:
    """Gives the devices that are held, and those that are left out for want of a power."""
    devices = [each for each in _devices(circuit, raw) if circuit.is_live(*each.buses)]
    is_solved = circuit.is_solved
    known = [each for each in devices if is_solved or each.scheduled_mva]
    powers: dict[int, complex] = defaultdict(complex)
    for device in known:
        scheduled = device.scheduled_mva or (0,) * len(device.buses)
        for bus, power_mva in zip(device.buses, scheduled, strict=True):
            powers[bus] += power_mva / circuit.base_mva
    if is_solved and known:
        unscheduled = {bus for each in known if not each.scheduled_mva for bus in each.buses}
        left = circuit.surplus()
        for bus, power in powers.items():
            agrees = abs(left[bus].real - power.real) <= _OFF_SCHEDULE * abs(power.real)
            active = left[bus].real if agrees or bus in unscheduled else power.real
            powers[bus] = complex(active, left[bus].imag)
    circuit.stand_ins += [Element(bus, True, power) for bus, power in powers.items()]

    def drawn(bus: int) -> str:
        power_mw = powers[bus].real * circuit.base_mva
        return f"{abs(power_mw):.1f} MW {'from' if power_mw > 0 else 'into'} bus {bus}"

    held = [f"{each.words} ({', '.join(map(drawn, each.buses))})" for each in known]
    return held, [each.words for each in devices if each not in known]


def _devices(circuit: Circuit, raw: Raw) -> Iterator[_Device]:
    schedules = {"two-terminal DC": _line_commutated, "VSC DC line": _voltage_source}
    for section in (*schedules, "multi-terminal DC"):
        for entry in raw.sections[section]:
            if entry[0].integer("MDC", 0, (0, 1, 2)):
                buses = tuple(
                    circuit.bus_of(line, "IBUS") for line in entry if "IBUS" in line.names
                )
                scheduled = schedules[section](entry) if section in schedules else None
                yield _Device(f"DC link {entry[0].text('NAME')!r}", buses, scheduled)
    for record in raw.records("FACTS device"):
        if record.integer("MODE", 1):
            buses = tuple(circuit.bus_of(record, end) for end in "IJ" if record.integer(end, 0))
            yield _Device(f"FACTS device {record.text('NAME')!r}", buses)
    for record in raw.records("induction machine"):
        if record.is_on():
            yield _Device(f"induction machine of line {record.line}", (circuit.bus_of(record),))


def _line_commutated(entry: Entry) -> tuple[complex, ...] | None:
    """The rectifier, then the inverter. VSCHD holds at RCOMP ohms from the inverter."""
    head, *poles = entry
    ohms, compounding = head.number("RDC"), head.number("RCOMP", 0)
    setting, scheduled_kv = head.number("SETVL"), head.positive("VSCHD")
    if head.integer("MDC") == 2:
        current_ka = setting / 1000
    else:  # the power is set at the rectifier, or if negative at the inverter
        current_ka = _current_ka(abs(setting), scheduled_kv, ohms * (setting > 0) - compounding)
    inverter_kv = scheduled_kv - compounding * current_ka
    if not inverter_kv > 0:
        return None
    ends_kv = inverter_kv + ohms * current_ka, inverter_kv
    rectifier, inverter = (_drawn(*end, current_ka) for end in zip(poles, ends_kv, strict=True))
    return rectifier, -inverter.conjugate()


def _drawn(pole: Record, dc_kv: float, current_ka: float) -> complex:
    """By a rectifier at its least firing angle."""
    overlap_kv = 3 / math.pi * pole.number("NB") * pole.number("XC") * current_ka
    power_factor = math.cos(math.radians(pole.number("ANMN"))) / (1 + abs(overlap_kv) / dc_kv)
    return dc_kv * current_ka * complex(1, math.tan(math.acos(power_factor)))


def _voltage_source(entry: Entry) -> tuple[complex, ...] | None:
    """One converter holds the DC voltage, and the other the power that it feeds to its bus."""
    head, *converters = entry
    kinds = [converter.integer("TYPE", None, (0, 1, 2)) for converter in converters]
    if 0 in kinds:
        return 0j, 0j
    if sorted(kinds) != [1, 2]:
        return None
    holder, feeder = (converters[kinds.index(kind)] for kind in (1, 2))
    fed_mw, dc_kv = feeder.number("DCSET"), holder.positive("DCSET")
    current_ka = abs(fed_mw) / dc_kv
    losses_mw = head.number("RDC") * current_ka**2
    for end in converters:
        loss_kw = end.number("ALOSS", 0) + end.number("BLOSS", 0) * 1000 * current_ka
        losses_mw += max(loss_kw, end.number("MINLOSS", 0)) / 1000
    return tuple(complex(fed_mw + losses_mw if kind == 1 else -fed_mw) for kind in kinds)


def _current_ka(power_mw: float, source_kv: float, ohms: float) -> float:
    """Solves power = (source + ohms · current) · current."""
    square = source_kv**2 + 4 * ohms * power_mw
    return 2 * power_mw / (source_kv + math.sqrt(square)) if square >= 0 else math.nan
