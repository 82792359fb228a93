"""The supervisor as a simulator's block: the ports and sources that every host shares."""

import hashlib
import uuid
from dataclasses import dataclass
from typing import Literal

from freqguard.emit.bundle import Bundle, SupervisorFacts
from freqguard.emit.rendering import render

# Part of the identity: raise it when a template changes what a saved state holds.
_STATE_FORMAT = 2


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
    facts: SupervisorFacts
    inputs: tuple[Port, ...]
    outputs: tuple[Port, ...]
    description: str
    identity: str  # a UUID that follows the sources
    supervisor_sources: dict[str, str]

    @property
    def name(self) -> str:
        return self.bundle.manifest.name

    def render(self, file: str, **context: object) -> str:
        shared = {"bundle": self.bundle, "facts": self.facts, "name": self.name, "block": self}
        return render(f"hosts/{file}.j2", **shared, **context)

    def sources(self) -> dict[str, str]:
        return self.supervisor_sources | {"block.h": self.render("block.h")}


def block_of(bundle: Bundle, facts: SupervisorFacts, sources: dict[str, str]) -> Block:
    """`sources` are a folder's own, of any revision, so a wrapper may use only their public C."""
    digest = hashlib.sha256("\0".join([str(_STATE_FORMAT), *sources.values()]).encode()).digest()
    description = (
        f"Chooses the mode of frequency support for {bundle.manifest.name}, "
        "from grid frequency and rotor speed."
    )
    identity = str(uuid.UUID(bytes=digest[:16]))
    return Block(bundle, facts, _inputs(facts), _outputs(facts), description, identity, sources)


def _inputs(facts: SupervisorFacts) -> tuple[Port, ...]:
    rotor = f"The rotor's electrical speed, absolute; {facts.rotor_hz:g} Hz at rest"
    if not facts.has_rotor:
        rotor = "Not used: no source has a rotor"
    inertia = "The grid's H on the system base; leave it at 0 and the worst is assumed"
    frequency = "Grid frequency, absolute; the supervisor starts once this is not 0"
    return (
        Port("frequency_hz", "input", "Hz", frequency, facts.nominal_hz),
        Port("rotor_speed_hz", "input", "Hz", rotor, facts.rotor_hz),
        Port("inertia_s", "input", "s", inertia, 0.0),
    )


def _outputs(facts: SupervisorFacts) -> tuple[Port, ...]:
    """The wrappers rely on the powers following `loss_pu`."""
    bits = ", ".join(f"{flag.bit} {flag.name}" for flag in facts.flags)
    mode = f"The mode to run, from 1; support is {facts.support}"
    margin = "Minus the value of the guard relied on; at least 0 where it holds"
    loss = "The estimated loss of generation; negative for a loss of load"
    caveat = "" if facts.filter_is_proved else "; its filter is NOT COVERED BY THE PROOF"
    powers = (
        Port(
            f"power_{number}_pu" if facts.sources > 1 else "power_pu",
            "output",
            "pu",
            f"Power to add to the reference of source {number}, on the system base{caveat}",
        )
        for number in range(1, facts.sources + 1)
    )
    return (
        Port("mode", "output", "", mode, whole=True),
        Port("flags", "output", "", f"The sum of: {bits}", whole=True),
        Port("margin", "output", "", margin),
        Port("loss_pu", "output", "pu", loss),
        *powers,
    )
