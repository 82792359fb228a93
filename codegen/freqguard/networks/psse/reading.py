"""From a raw file's records to its circuit, with an account of what was not used."""

import cmath
import math
from collections.abc import Iterator

from freqguard.errors import InputError
from freqguard.networks.account import Account
from freqguard.networks.names import listed
from freqguard.networks.psse.circuit import (
    LOAD_BUS,
    SWING_BUS,
    Branch,
    Bus,
    Circuit,
    Element,
    Generator,
)
from freqguard.networks.psse.raw import Raw
from freqguard.networks.psse.records import Record
from freqguard.networks.psse.stand_ins import add_stand_ins
from freqguard.networks.psse.transformers import add_transformer

_LABELS = ("area", "multi-section line", "zone", "inter-area transfer", "owner")
# These change the flows. Whether by enough to matter, the stored power flow shows.
_NOT_MODELLED = ("impedance correction", "GNE device", "substation")


def read_circuit(raw: Raw, file: str, account: Account) -> Circuit:
    circuit = Circuit(raw.base_mva)
    for record in raw.records("bus"):
        if (number := record.integer("I")) in circuit.buses:
            raise record.error(f"bus {number} is given twice")
        voltage = cmath.rect(record.number("VM", 1) or 1, math.radians(record.number("VA", 0)))
        kind = record.integer("IDE", LOAD_BUS, (1, 2, 3, 4))
        circuit.buses[number] = Bus(record.text("NAME"), record.number("BASKV", 0), kind, voltage)
    for record in raw.records("load"):
        _add(circuit, circuit.loads, record, _load_mva(circuit, record))
    for record in raw.records("fixed shunt"):
        _add(circuit, circuit.shunts, record, record.complex("GL", "BL"))
    for record in raw.records("switched shunt"):
        _add(circuit, circuit.shunts, record, 1j * record.number("BINIT", 0))
    _add_generators(circuit, raw)
    if not any(circuit.buses[g.bus].kind == SWING_BUS and g.is_on for g in circuit.generators):
        raise InputError(f"{file}: has no swing bus, of type 3, with a generator in service")
    for record in raw.records("branch"):
        _add_line(circuit, record, record.is_on())
    for entry in raw.sections["transformer"]:
        add_transformer(circuit, entry)
    for record in raw.records("system switching device"):
        _add_line(circuit, record, record.integer("STAT", 1, (0, 1, 2)) > 0)  # 2: stuck closed

    held, left_out = add_stand_ins(circuit, raw)
    if held:
        account.notes.append(f"Held at their power as loads, with no controls: {listed(held)}.")
    if left_out:
        account.differences.append(
            f"With no solved power flow to give their power, these are left out: {listed(left_out)}"
        )
    account.notes += _unused(raw, circuit)
    return circuit


def _add(circuit: Circuit, elements: list[Element], record: Record, value_mva: complex) -> None:
    bus = circuit.bus_of(record)
    is_on = record.is_on() and circuit.is_live(bus)
    elements.append(Element(bus, is_on, value_mva / circuit.base_mva))


def _load_mva(circuit: Circuit, record: Record) -> complex:
    """At the stored voltage, less the generation that is embedded in it."""
    volts = abs(circuit.buses[circuit.bus_of(record)].voltage)
    drawn = record.complex("PL", "QL") + record.complex("IP", "IQ") * volts
    drawn += record.complex("YP", "YQ").conjugate() * volts**2
    return drawn - record.integer("DGENF", 0, (0, 1)) * record.complex("DGENP", "DGENQ")


def _add_generators(circuit: Circuit, raw: Raw) -> None:
    seen = set()
    for record in raw.records("generator"):
        bus, unit = circuit.bus_of(record), record.text("ID", "1").upper()
        if (bus, unit) in seen:
            raise record.error(f"generator {unit!r} at bus {bus} is given twice")
        seen.add((bus, unit))
        is_on = record.is_on() and circuit.is_live(bus) and circuit.buses[bus].kind != LOAD_BUS
        power = record.complex("PG", "QG") / circuit.base_mva
        rating_mva = record.positive("MBASE") if record.number("MBASE", 0) else circuit.base_mva
        circuit.generators.append(Generator(bus, unit, is_on, power, rating_mva, record))


def _add_line(circuit: Circuit, record: Record, is_on: bool) -> None:
    start, end = (circuit.bus_of(record, name) for name in "IJ")
    impedance = complex(record.number("R", 0), record.number("X"))
    shunts = record.complex("GI", "BI"), record.complex("GJ", "BJ")
    circuit.connect(Branch(start, end, is_on, impedance, record.number("B", 0), 1, shunts))


def _unused(raw: Raw, circuit: Circuit) -> Iterator[str]:
    running = [each.record for each in circuit.generators if each.is_on]
    windings = [line for entry in raw.sections["transformer"] for line in entry[2:]]
    parts = {
        "generators at a load bus or an isolated one, which are out of service": [
            each.record for each in circuit.generators if each.record.is_on() and not each.is_on
        ],
        "step-up transformers within generator records": [
            each for each in running if each.complex("RT", "XT")
        ],
        "generators' control of remote buses": [
            each for each in running if each.integer("IREG", 0) not in (0, each.integer("I"))
        ],
        "the voltage dependence of loads, which --loads sets": [
            each
            for each in raw.records("load")
            if each.complex("IP", "IQ") or each.complex("YP", "YQ")
        ],
        "the switching of shunts": [
            each for each in raw.records("switched shunt") if each.integer("MODSW", 1)
        ],
        "the control of taps": [each for each in windings if each.integer("COD", 0) > 0],
        **{f"{section} data": raw.records(section) for section in _NOT_MODELLED},
    }
    for words, records in parts.items():
        if records:
            yield f"Not used from the raw file: {words} ({_lines(records)})."
    if labels := [section for section in _LABELS if raw.sections[section]]:
        yield f"Not used from the raw file, as they change no flow: {listed(labels)} data."
    if raw.nominal_hz is None:
        yield "The raw file states no frequency, so it is taken as 60 Hz."


def _lines(records: list[Record]) -> str:
    runs: list[list[int]] = []
    for record in records:
        if runs and record.line == runs[-1][-1] + 1:
            runs[-1][1:] = [record.line]
        else:
            runs.append([record.line])
    spans = [" to ".join(map(str, run)) for run in runs]
    return f"line{'s' * (len(records) > 1)} {listed(spans)}"
