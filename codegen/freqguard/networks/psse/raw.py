"""The sections of a raw file, with each field under its name in PSS/E's manual."""

from collections.abc import Iterator
from dataclasses import dataclass

from freqguard.errors import InputError
from freqguard.networks.psse.records import Record, lines_of

_VERSIONS = range(31, 36)
_RATINGS = " RATE" * 12
_WINDING = "WINDV NOMV ANG"
_POLE = "IBUS NB ANMX ANMN RC XC"
_VSC = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS"
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
# Each section's fields, from the version that brought them. Unread ones at the end are not listed.
_LAYOUTS: dict[str, dict[int, str]] = {
    "bus": {31: "I NAME BASKV IDE AREA ZONE OWNER VM VA"},
    "load": {
        31: "I ID STAT AREA ZONE PL QL IP IQ YP YQ",
        34: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {31: "I ID STAT GL BL"},
    "generator": {
        31: f"I ID PG QG QT QB VS IREG {_MACHINE}",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE}",
    },
    "branch": {
        31: "I J CKT R X B RATEA RATEB RATEC GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATINGS} GI BI GJ BJ STAT",
    },
    "system switching device": {34: f"I J CKT X {_RATINGS} STAT"},
    "transformer": {31: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT"},
    "area": {31: ""},
    "two-terminal DC": {31: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "VSC DC line": {31: "NAME MDC RDC"},
    "impedance correction": {31: ""},
    "multi-terminal DC": {31: "NAME NCONV NDCBS NDCLN MDC"},
    "multi-section line": {31: ""},
    "zone": {31: ""},
    "inter-area transfer": {31: ""},
    "owner": {31: ""},
    "FACTS device": {31: "NAME I J MODE"},
    "switched shunt": {
        31: "I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "GNE device": {31: ""},
    "induction machine": {31: "I ID STAT"},
    "substation": {34: ""},
}
# A file may stop at the end of a section, but not of one before this.
_LAST_NEEDED = "transformer"

Entry = tuple[Record, ...]  # the lines of one record


@dataclass(frozen=True)
class Raw:
    base_mva: float
    nominal_hz: float | None
    sections: dict[str, list[Entry]]

    def records(self, section: str) -> list[Record]:
        """The first line of each."""
        return [entry[0] for entry in self.sections[section]]


def read_raw(text: str, file: str) -> Raw:
    lines = lines_of(text, file)
    head = next((line for line in lines if line.fields), Record(file, 1, ()))
    head = head.named("IC SBASE REV XFRRAT NXFRAT BASFRQ")
    if not head.text("REV").isdecimal():
        raise head.error(
            "a raw file starts with IC, SBASE and its version, as in '0, 100.0, 33'; "
            f"versions {_VERSIONS[0]} to {_VERSIONS[-1]} are read"
        )
    if (version := head.integer("REV")) not in _VERSIONS:
        raise head.error(
            f"this is version {version} of PSS/E's raw format; "
            f"save it as one from {_VERSIONS[0]} to {_VERSIONS[-1]}"
        )
    if head.integer("IC", 0, (0, 1)):
        raise head.error("IC = 1 marks changes to another case; save the whole case")
    # Two lines of title follow, and count even when empty.
    body = [line for line in list(lines)[2:] if line.fields]
    if version >= 34 and body and (_ends_section(body[0]) or not body[0].fields[0].isdecimal()):
        solver_settings = next((n for n, line in enumerate(body) if _ends_section(line)), len(body))
        body = body[solver_settings + 1 :]
    sections = _sections(body, version, file)
    nominal_hz = head.positive("BASFRQ") if head.number("BASFRQ", 0) else None
    return Raw(head.positive("SBASE", 100), nominal_hz, sections)


def _ends_section(line: Record) -> bool:
    return line.fields == ("0",)


def _sections(body: list[Record], version: int, file: str) -> dict[str, list[Entry]]:
    sections: dict[str, list[Entry]] = {name: [] for name in _LAYOUTS}
    lines, may_stop = iter(body), False
    for name, layouts in _LAYOUTS.items():
        if not (known := [fields for since, fields in layouts.items() if since <= version]):
            continue
        for line in lines:
            if line.fields in (("Q",), ("q",)):
                return sections
            if _ends_section(line):
                break
            first = line.named(known[-1])
            sections[name].append((first, *_further_lines(name, first, lines, version)))
        else:
            if may_stop and not sections[name]:
                return sections
            raise InputError(f"{file}: is cut short: it ends within the {name} data")
        may_stop |= name == _LAST_NEEDED
    return sections


def _further_lines(
    section: str, first: Record, lines: Iterator[Record], version: int
) -> Iterator[Record]:
    for names in _further_layouts(section, first, version):
        if (line := next(lines, None)) is None:
            raise first.error(f"the file ends within this {section} record")
        yield line.named(names)


def _further_layouts(section: str, first: Record, version: int) -> Iterator[str]:
    if section == "transformer":
        ratings = _RATINGS if version >= 34 else " RATE" * 3
        control = "COD CONT NODE" if version >= 35 else "COD CONT"
        winding = f"{_WINDING} {ratings} {control} RMA RMI VMA VMI NTP TAB"
        yield "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"
        yield from [winding] * 3 if first.integer("K", 0) else [winding, "WINDV NOMV"]
    elif section == "two-terminal DC":
        yield from [_POLE] * 2
    elif section == "VSC DC line":
        yield from [_VSC] * 2
    elif section == "multi-terminal DC":
        for count, names in (("NCONV", "IBUS"), ("NDCBS", ""), ("NDCLN", "")):
            yield from (names for _ in range(first.integer(count)))
