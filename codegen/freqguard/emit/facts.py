"""What the manifest says of the supervisor that is being written."""

from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.emit.bundle import Flag, GivenUp, SupervisorFacts
from freqguard.emit.supervisor.state import FLAGS


def facts_of(tables: SupervisorTables) -> SupervisorFacts:
    constants = tables.constants
    return SupervisorFacts(
        sample_s=tables.sample_s,
        latency_s=tables.latency_s,
        filter_s=tables.filter_s,
        filter_is_proved=tables.filter_is_proved,
        allowances=tuple(GivenUp(part.cause, part.hz) for part in tables.allowances),
        nominal_hz=constants.nominal_hz,
        rotor_hz=constants.rotor_hz,
        sources=constants.sources,
        support=constants.support,
        band_edges=constants.band_edges,
        flags=tuple(Flag(name, 1 << n, about) for n, (name, about) in enumerate(FLAGS.items())),
    )
