"""The words for a case's requirements, and for what the design events ask of the plant."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from freqguard.cli.outcome import table

if TYPE_CHECKING:
    from freqguard.design.limits import Boost, Limits
    from freqguard.design.results import Requirement


def requirements_table(rows: Sequence[Requirement]) -> str:
    """Each failure's advice follows it."""
    from freqguard.design.results import REQUIREMENT_HEADER

    advice = (textwrap.fill(f"{row.key}: {row.advice}.", 100) for row in rows if row.advice)
    return "\n\n".join([table(REQUIREMENT_HEADER, (row.cells for row in rows)), *advice])


def limit_lines(limits: Limits) -> list[str]:
    """A heading, a line for each source, the governors and each boost, then any warnings."""
    lines, warned = limits.demands.lines(), len(limits.demands.warnings)
    figures = [*lines[: len(lines) - warned], *map(_boost, limits.boosts)]
    figures += (
        f"{source}: the design event uses up to {mwh:.3g} MWh, until support has ended."
        for source, mwh in limits.energy_mwh.items()
    )
    return [
        "With support begun as late as is safe and then held (linear model; 'stress' finds more):",
        *(f"  {line}" for line in figures),
        *lines[len(lines) - warned :],
    ]


def _boost(boost: Boost) -> str:
    def power(pu: float) -> str:
        share = pu / boost.boost_pu
        size = f"{pu:.3g} pu" if boost.boost_mw is None else f"{share * boost.boost_mw:,.4g} MW"
        if boost.share_of_rating is None:
            return size
        return f"{size} ({share * boost.share_of_rating:.1%} of its rating)"

    line = f"{boost.source}: a boost of {power(boost.boost_pu)} rises in {boost.rise_s:.2f} s"
    if boost.sustained_s < math.inf:
        line += f" and, if held, fades to half in {boost.sustained_s:.1f} s"
    if boost.duration_s is None or boost.recovery_dip_pu is None:
        return f"{line}. It cannot be ended while the loss lasts."
    return (
        f"{line}. It is needed for {boost.duration_s:.1f} s, and the recovery dip is then "
        f"{power(boost.recovery_dip_pu)}."
    )
