"""Reading [network]. Its files are opened only by a simulation on the network."""

import os

from freqguard.case import keys
from freqguard.case.data import Network
from freqguard.case.section import Section, as_list, shortened

_LONGEST = 1000


def network_from(origin: str, **given: object) -> Network:
    """From arguments, which are held to the rules of the file. None leaves a key out."""
    table = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value
        for key, value in given.items()
        if value is not None
    }
    return read_network(Section(table, origin, "network", keys.NETWORK))


def read_network(section: Section) -> Network:
    section.refuse_unknown()

    def text(name: str, value: object) -> str:
        # Networks number their buses and machines as often as they name them.
        if isinstance(value, bool) or not isinstance(value, str | int):
            section.fail(name, f"expected text in quotes, found {shortened(value)}")
        if not 0 < len(found := str(value).strip()) <= _LONGEST or not found.isprintable():
            section.fail(name, f"expected one line of 1 to {_LONGEST} characters")
        return found

    def optional(name: str) -> str | None:
        return text(name, section.values[name]) if name in section else None

    trip = tuple(text("trip", value) for value in as_list(section.values.get("trip", ())))
    return Network(
        file=text("file", section.require("file")),
        dynamics=optional("dynamics"),
        trip=trip or None,
        bus=optional("bus"),
        loads=section.choice("loads", Network.loads),
        step_mw=section.optional_number("step_mw"),
        meter=section.choice("meter", "centre") if "meter" in section else None,
        turbine=optional("turbine"),
    )
