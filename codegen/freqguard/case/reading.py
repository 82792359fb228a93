"""From a file or a table to a Case."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from freqguard.case import keys
from freqguard.case.data import Case, Supervisor, Synthesis
from freqguard.case.grid import read_grid, read_safety
from freqguard.case.modes import read_mode
from freqguard.case.names import check_name
from freqguard.case.network import read_network
from freqguard.case.section import Section, as_list
from freqguard.case.sources import read_sources
from freqguard.case.wording import flattened
from freqguard.files.text import read_toml

_MODE_NUMBERS = ("support", "recovery")


def load_case(path: str | os.PathLike[str] | Mapping[str, Any]) -> Case:
    """Read a case file, or a dictionary of its tables, whose formulas may be sympy expressions.

    Raises InputError, naming the file and the key, if it cannot be used.
    """
    if isinstance(path, Mapping):
        return _case(Section(path, "case", "", keys.TOP, Path()))
    return _case(_top(path))


def without_modes(table: Mapping[str, Any], origin: str, folder: Path) -> Case:
    """The case, whatever modes it has or lacks, with one mode that gives no support."""
    top = Section(table, origin, "", keys.TOP, folder)
    settings = top.table("supervisor", keys.SUPERVISOR).values
    top.values["supervisor"] = {k: v for k, v in settings.items() if k not in _MODE_NUMBERS}
    top.values["modes"] = [{}]
    return _case(top)


def case_from_table(
    table: Mapping[str, Any],
    origin: str,
    written: Mapping[str, Any] | None = None,
    folder: Path | None = None,
) -> Case:
    """`written` is that of the case which the table was made from, if it is known. Only with a
    `folder` may the table name files."""
    case = _case(Section(table, origin, "", keys.TOP, folder))
    return replace(case, written=dict(written)) if written else case


def _top(path: str | os.PathLike[str]) -> Section:
    return Section(read_toml(path), str(path), "", keys.TOP, Path(path).parent)


def _case(top: Section) -> Case:
    if "format" in top and (found := top.integer("format")) != keys.FORMAT:
        top.fail("format", f"{found} is not known to this freqguard, which reads {keys.FORMAT}")
    if "dynamics" in top:
        top.fail("dynamics", "belongs in a problem file; run 'freqguard prove' on that")
    top.refuse_unknown()
    name = check_name(top.require("name"), top.place("name"))
    for required in ("grid", "safety"):
        top.require(required)
    grid = read_grid(top.table("grid", keys.GRID))
    safety = read_safety(top.table("safety", keys.SAFETY), grid)
    sources = read_sources(top, grid)
    entries = top.tables("modes", keys.MODE, keys.MAX_MODES)
    modes = [read_mode(entry, sources, grid) for entry in entries]
    return Case(
        name=name,
        grid=grid,
        safety=safety,
        sources=sources,
        modes=tuple(modes),
        supervisor=_supervisor(top.table("supervisor", keys.SUPERVISOR), len(modes)),
        synthesis=_synthesis(top.table("synthesis", keys.SYNTHESIS)),
        origin=top.origin,
        network=read_network(top.table("network", keys.NETWORK)) if "network" in top else None,
        written=dict(flattened(top.values)),
    )


def _supervisor(section: Section, mode_count: int) -> Supervisor:
    section.refuse_unknown()

    def mode_number(name: str, value: object) -> int:
        number = section.as_integer(name, value)
        if number > mode_count:
            section.fail(name, f"there is no mode {number}; the last is {mode_count}")
        return number

    support = mode_number("support", section.values.get("support", mode_count))
    listed = as_list(section.values.get("recovery", 1))
    recovery = tuple(mode_number("recovery", value) for value in listed)
    if not recovery or len(set(recovery)) < len(recovery):
        section.fail("recovery", "must list one or more modes, each once")
    if support in recovery and support != 1:
        section.fail("recovery", f"lists mode {support}, which is the support mode itself")
    numbers = {
        name: section.lag(name) if name == "meter_time_s" else section.number(name)
        for name in section.values
        if name not in (*_MODE_NUMBERS, "assurance")
    }
    assurance = section.choice("assurance", "") if "assurance" in section else None
    supervisor = Supervisor(support, recovery, **numbers, assurance=assurance, spans=section.spans)
    for name in ("latency_s", "meter_delay_s", "meter_frame_s"):
        if getattr(supervisor, name) > keys.MAX_LATENCY_SAMPLES * supervisor.sample_s * (1 + 1e-9):
            section.fail(name, f"may be at most {keys.MAX_LATENCY_SAMPLES} times sample_s")
    if 0 < supervisor.filter_s < 0.001:
        section.fail("filter_s", "must be at least 0.001 s, or 0 for an ideal derivative")
    return supervisor


def _synthesis(section: Section) -> Synthesis:
    section.refuse_unknown()
    synthesis = Synthesis(
        degree=section.integer("degree") if "degree" in section else None,
        order=section.integer("order") if "order" in section else None,
        solver=section.choice("solver", Synthesis.solver),
        method=section.choice("method", Synthesis.method),
        guard=section.choice("guard", "") if "guard" in section else None,
        formulation=section.choice("formulation", Synthesis.formulation),
        allowance_hz=section.number("allowance_hz", 0.0),
    )
    if synthesis.degree is not None and synthesis.degree % 2:
        section.fail("degree", f"must be even; found {synthesis.degree}")
    return synthesis
