"""Why a run is not one that the folder's proofs speak of."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import cast

from freqguard.case import Case
from freqguard.design.winds import covered_gust_m_s
from freqguard.simulation.bench import METER_KEYS
from freqguard.simulation.scenario import Scenario

_SLACK = 1 + 1e-9
_NOT_OF_THE_PLANT = ("spans", "base_mva", "inertia_max_s", "inertia_bands", "own_deadband")


def plant_settings(case: Case) -> dict[str, object]:
    """All that makes the plant what it is, by the case's dotted per-unit keys."""
    found = dict(_settings("grid", case.grid))
    if case.grid.governors:
        del found["grid.droop"]  # it follows from theirs
    for n, source in enumerate(case.sources):
        key = case.source_key(n)
        found |= {f"{key}.model": source.model, **dict(_settings(key, source))}
    return found | {key: getattr(case.supervisor, key.partition(".")[2]) for key in METER_KEYS}


def _settings(prefix: str, record: object) -> Iterator[tuple[str, object]]:
    assert is_dataclass(record)
    for name in (entry.name for entry in fields(record) if entry.name not in _NOT_OF_THE_PLANT):
        if name == "governors":
            for number, fleet in enumerate(getattr(record, name), 1):
                yield from _settings(f"{prefix}.governors[{number}]", fleet)
        else:
            yield f"{prefix}.{name}", getattr(record, name)


def outside_proof(design: Case, actual: Case, kind: str, scenario: Scenario) -> Iterator[str]:
    """`actual` is the plant, with each of its ranges at the value that it ran with."""
    safety, settings = design.safety, design.supervisor
    totals = scenario.losses()[1]
    for size, limit in ((totals.max(), safety.loss_pu), (-totals.min(), safety.surplus_pu)):
        if size > limit * _SLACK:
            yield f"the loss of {size:g} pu is above the design value, {limit:g} pu"
    sizes = [scenario.loss_pu, *(step.loss_pu for step in scenario.steps)]
    if min(sizes) < 0 < max(sizes):
        yield "the steps of the loss go both ways"
    error_hz = scenario.noise_hz + scenario.ripple_hz + scenario.resolution_hz / 2
    if scenario.error_hz is not None:
        error_hz += abs(scenario.error_hz.values).max()
    jumps_deg = [abs(size) for kind, _, size in scenario.faults if kind == "phase"]
    for name, value, limit, unit in (
        ("latency", scenario.latency_s, settings.latency_s, "s"),
        ("noise", error_hz + scenario.largest_bias_hz(), settings.noise_hz, "Hz"),
        ("phase jump", sum(jumps_deg), settings.phase_jump_deg, "degrees"),
        ("rotor's noise", scenario.rotor_noise_hz, settings.rotor_noise_hz, "Hz"),
        ("pre-event offset", abs(scenario.offset_hz), safety.offset_hz, "Hz"),
    ):
        if value > limit * _SLACK:
            yield f"the {name} is above the case's {limit:g} {unit}"
    yield from _other_plant(design, actual, scenario.gust_m_s)
    if abs(scenario.gust_m_s) > (most := covered_gust_m_s(actual)) * _SLACK:
        yield f"the gust is above the {most:.3g} m/s that the supervisor allows for"
    if actual.safety.below_hz < safety.below_hz or actual.safety.above_hz < safety.above_hz:
        yield "the limits are tighter than those that the guards were proved for"
    if any(fault.kind in ("spike", "hold", "gap") for fault in scenario.faults):
        yield "the meter has faults, which put its error above the case's noise"
    if scenario.claimed_inertia_s is not None:
        yield "the supervisor is told an inertia that need not be the grid's"
    if scenario.wander_from_s is not None or scenario.imbalance_pu is not None:
        yield "the pre-event imbalance changes during the run"
    if scenario.plants > 1:
        yield "the proofs are of one supervisor that commands the whole fleet"
    filtered = any(any(mode.k_inertia) for mode in design.modes)
    if scenario.sampled_command and filtered and not settings.filter_s:
        yield "the power command's filter is not in the proved model; set supervisor.filter_s"
    if actual.has_dae and (kind == "reduced") != design.first_order:
        proved = "first-order" if design.first_order else "full-order"
        yield f"the guards are proved on the {proved} turbine, not on this one"


def _other_plant(design: Case, actual: Case, gust_m_s: float) -> Iterator[str]:
    wanted, found = plant_settings(design), plant_settings(actual)
    if wanted.keys() != found.keys():
        yield "the plant is of another kind than the case's"
        return
    ranges = {key: (low, high) for key, low, high in design.ranges}
    ranges |= {
        key: (0.0, cast(float, wanted[key])) for key in METER_KEYS[1:]
    }  # each is the longest
    for key, value in found.items():
        given = wanted[key]
        if not (isinstance(value, int | float) and isinstance(given, int | float)):
            if value != given:
                yield f"{key} is not as in the case"
            continue
        low, high = ranges.get(key, (given, given))
        slack, gust = (_SLACK - 1) * abs(high), gust_m_s * key.endswith(".wind_m_s")
        for reached in dict.fromkeys((value, value + gust)):
            if low - slack <= reached <= high + slack:
                continue
            if key == "grid.inertia_s":
                yield f"the inertia of {reached:g} s is not one that the case covers"
            else:
                covered = f"{low:g}" if low == high else f"{low:g} to {high:g}"
                yield f"{key} is {reached:g}, where the case has {covered}"
