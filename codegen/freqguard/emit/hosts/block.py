"""The supervisor as a simulator's block: the ports and sources that every host shares."""

import hashlib
import uuid
from dataclasses import dataclass
from typing import Literal

from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.emit.bundle import Bundle
from freqguard.emit.guards import render_guards
from freqguard.emit.rendering import render
from freqguard.emit.supervisor.files import render_supervisor
from freqguard.emit.supervisor.state import FLAGS

_SOURCES = ("guards.h", "guards.c", "supervisor.h", "supervisor.c")
# Part of the identity: raise it when a template changes what a saved state holds.
_STATE_FORMAT = 1


@dataclass(frozen=True)
class Port:
    name: str
    role: Literal["input", "output", "constant"]
    unit: str
    about: str
    start: float | None = None
    whole: bool = False

    @property
    def symbol(self) -> str:
        """Without underscores, so that no case's name can make a C name of the same spelling."""
        return self.name.title().replace("_", "")


@dataclass(frozen=True)
class Block:
    bundle: Bundle
    fitted: SupervisorTables
    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]
    description: str
    identity: str  # a UUID that follows the sources
    supervisor_sources: dict[str, str]

    @property
    def name(self) -> str:
        return self.bundle.manifest.name

    def render(self, file: str, **context: object) -> str:
        shared = {"bundle": self.bundle, "fitted": self.fitted, "name": self.name, "block": self}
        return render(f"hosts/{file}.j2", **shared, **context)

    def sources(self) -> dict[str, str]:
        return self.supervisor_sources | {"block.h": self.render("block.h")}


def block_of(bundle: Bundle, fitted: SupervisorTables) -> Block:
    rendered = render_guards(bundle) | render_supervisor(bundle, fitted)
    sources = {file: rendered[file] for file in _SOURCES}
    digest = hashlib.sha256("\0".join([str(_STATE_FORMAT), *sources.values()]).encode()).digest()
    description = (
        f"Chooses the mode of frequency support for {bundle.manifest.name}, "
        "from grid frequency and rotor speed."
    )
    identity = str(uuid.UUID(bytes=digest[:16]))
    return Block(bundle, fitted, _inputs(fitted), _outputs(fitted), description, identity, sources)


def _inputs(fitted: SupervisorTables) -> tuple[Port, ...]:
    constants = fitted.constants
    rotor = f"The rotor's electrical speed, absolute; {constants.rotor_hz:g} Hz at rest"
    if not constants.has_rotor:
        rotor = "Not used: no source has a rotor"
    inertia = "The grid's H on the system base; leave it at 0 and the worst is assumed"
    return (
        Port("frequency_hz", "input", "Hz", "Grid frequency, absolute", constants.nominal_hz),
        Port("rotor_speed_hz", "input", "Hz", rotor, constants.rotor_hz),
        Port("inertia_s", "input", "s", inertia, 0.0),
    )


def _outputs(fitted: SupervisorTables) -> tuple[Port, ...]:
    """block.h relies on the powers following `loss_pu`."""
    constants = fitted.constants
    bits = ", ".join(f"{1 << bit} {flag}" for bit, flag in enumerate(FLAGS))
    mode = f"The mode to run, from 1; support is {constants.support}"
    margin = "Minus the value of the guard relied on; at least 0 where it holds"
    loss = "The estimated loss of generation; negative for a loss of load"
    caveat = "" if fitted.filter_is_proved else "; its filter is NOT COVERED BY THE PROOF"
    powers = (
        Port(
            f"power_{number}_pu" if constants.sources > 1 else "power_pu",
            "output",
            "pu",
            f"Power to add to the reference of source {number}, on the system base{caveat}",
        )
        for number in range(1, constants.sources + 1)
    )
    return (
        Port("mode", "output", "", mode, whole=True),
        Port("flags", "output", "", f"The sum of: {bits}", whole=True),
        Port("margin", "output", "", margin),
        Port("loss_pu", "output", "pu", loss),
        *powers,
    )
