"""From a file or a table to a Case."""

import os
from collections.abc import Mapping
from typing import Any

from freqguard.case import keys
from freqguard.case.data import Case, Mode, Supervisor, Synthesis
from freqguard.case.grid import read_grid, read_safety
from freqguard.case.names import check_name
from freqguard.case.network import read_network
from freqguard.case.section import Section, as_list
from freqguard.case.sources import read_sources
from freqguard.files.text import read_toml


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file. Raises InputError, naming the file and the key, if it cannot be used."""
    return case_from_table(read_toml(path), str(path))


def case_from_table(table: Mapping[str, Any], origin: str) -> Case:
    top = Section(table, origin, "", keys.TOP)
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
    modes = [_mode(entry, len(sources), grid.base_mva) for entry in entries]
    return Case(
        name=name,
        grid=grid,
        safety=safety,
        sources=sources,
        modes=tuple(modes),
        supervisor=_supervisor(top.table("supervisor", keys.SUPERVISOR), len(modes)),
        synthesis=_synthesis(top.table("synthesis", keys.SYNTHESIS)),
        origin=origin,
        network=read_network(top.table("network", keys.NETWORK)) if "network" in top else None,
    )


def _mode(section: Section, source_count: int, base_mva: float | None) -> Mode:
    section.refuse_unknown()

    def gains(name: str) -> tuple[float, ...]:
        values = section.numbers(name) if name in section else (0.0,)
        if values == (0.0,):
            return values * source_count
        if len(values) != source_count:
            what = "boost" if name.startswith("boost") else "gain"
            section.fail(name, f"needs one {what} per source: {source_count}, not {len(values)}")
        return values

    boosts = gains(given := section.one_of("boost_pu", "boost_mw"))
    if given == "boost_mw":
        base = section.base_for(given, base_mva)
        boosts = tuple(section.converted(given, "boost_pu", boost / base) for boost in boosts)
    return Mode(gains("k_inertia"), gains("k_droop"), boosts)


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
        if name not in ("support", "recovery")
    }
    supervisor = Supervisor(support, recovery, **numbers, spans=section.spans)
    if supervisor.latency_s > keys.MAX_LATENCY_SAMPLES * supervisor.sample_s * (1 + 1e-9):
        section.fail("latency_s", f"may be at most {keys.MAX_LATENCY_SAMPLES} times sample_s")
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
    )
    if synthesis.degree is not None and synthesis.degree % 2:
        section.fail("degree", f"must be even; found {synthesis.degree}")
    return synthesis
