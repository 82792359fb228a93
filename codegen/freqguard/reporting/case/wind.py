"""Support against wind: what each type-4 fleet can give, and the winds that the case covers."""

from collections.abc import Iterator

import numpy as np

from freqguard.design.corners import Corners
from freqguard.reporting import palette
from freqguard.reporting.content import Block, Curve, Figure, Panel, Rule, Section, Shade, Table
from freqguard.simulation.wind_support import WindSupport, wind_support


def wind_sections(corners: Corners) -> Iterator[Section]:
    fleets = enumerate(wind_support(corners.case, corners.points[0]), 1)
    if blocks := tuple(block for number, fleet in fleets for block in _blocks(number, fleet)):
        yield Section("wind", "Support against wind", blocks)


def _blocks(number: int, fleet: WindSupport) -> Iterator[Block]:
    winds = np.array([row.wind_m_s for row in fleet.winds])
    covered = Shade("the case's winds", fleet.covered_m_s, palette.series(2)._replace(fill=0.12))

    def curve(name: str, field: str, scale: float, pen: int) -> Curve:
        values = np.array([getattr(row, field) for row in fleet.winds], float)
        return Curve(name, winds, scale * values, palette.series(pen))

    powers = (curve("gives", "gives", 100, 0), curve("recovery dip", "recovery_dip", 100, 1))
    margin = (curve("margin", "margin_hz", 1e3, 3), Rule("limit", "y", 0, palette.LIMIT))
    panels = (
        Panel("A boost", "wind (m/s)", "power (% of rating)", (covered, *powers)),
        Panel("The design events", "wind (m/s)", "margin to the limit (mHz)", (covered, *margin)),
    )
    yield fleet.coverage()
    caption = "The limits hold where the margin is above 0. Only the shaded winds have guards."
    yield Figure(f"wind{number}", f"Support from {fleet.source}", caption, {(): panels})
    yield Table(
        "", fleet.HEADER, tuple(row.cells() for row in fleet.winds), fleet.method(), words=2
    )
