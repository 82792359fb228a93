"""The report's first table: each limit that the case states, beside its worst value."""

from freqguard.design.corners import Corners
from freqguard.design.requirements import requirements
from freqguard.design.results import REQUIREMENT_HEADER
from freqguard.emit.bundle import SupervisorFacts
from freqguard.reporting.content import Section, Table


def requirements_section(corners: Corners, facts: SupervisorFacts) -> Section:
    rows = requirements(corners.models, corners.case, sum(part.hz for part in facts.allowances))
    table = Table(
        "In the design events, with support as late as the supervisor may call it",
        tuple(map(str.capitalize, REQUIREMENT_HEADER)),
        tuple(row.cells for row in rows),
        "The worst values are the linear model's, at the proved corners. A proved limit is in the "
        "guards' unsafe set.",
        words=2,
    )
    return Section("requirements", "Requirements", (table,))
