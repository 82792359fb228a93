"""`simulate`: a folder's supervisor against a plant, and against simpler policies."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from freqguard.arguments import within
from freqguard.case import Case
from freqguard.emit.stored import stored_deadband_hz, widest_name
from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.models.demands import demands
from freqguard.simulation.bench import METER_KEY, METER_KEYS, Bench, Trial
from freqguard.simulation.coverage import outside_proof
from freqguard.simulation.fleet import MAX_PLANTS
from freqguard.simulation.loop import Plant, run
from freqguard.simulation.network_bench import NetworkBench
from freqguard.simulation.policies import fixed_deadband
from freqguard.simulation.results import Simulation
from freqguard.simulation.scenario import MAX_SAMPLES, Scenario
from freqguard.simulation.settings import checked_faults, checked_steps, checked_values
from freqguard.simulation.trace_file import write_trace
from freqguard.simulation.wander import Wander

_AFTER_LOSS_S = 59
_AFTER_TRIP_S = 19  # a network takes about as long to simulate as to run


@interruptible()
def simulate(
    folder: str | PathLike[str],
    *,
    plant: str | None = None,
    loss: float | None = None,
    duration_s: float | None = None,
    loss_at_s: float = 1.0,
    latency_s: float | None = None,
    noise_hz: float = 0.0,
    seed: int = 0,
    inertia_s: float | None = None,
    sampled_command: bool = False,
    compare: bool = False,
    deadband_hz: float = 0.15,
    trace: str | PathLike[str] | None = None,
    network: str | PathLike[str] | None = None,
    dynamics: str | PathLike[str] | None = None,
    trip: str | Sequence[str] | None = None,
    bus: str | int | None = None,
    loads: str | None = None,
    against: str | PathLike[str] | None = None,
    values: Mapping[str, float] | None = None,
    steps: Iterable[tuple[float, float]] = (),
    faults: Iterable[tuple[str, float, float]] = (),
    meter: str | None = None,
    turbine: str | None = None,
    line: str | int | None = None,
    short_circuit: str | int | Sequence[str | float] | None = None,
    accept_replaced: bool = False,
    plants: int = 1,
    wander: str | PathLike[str] | None = None,
) -> Simulation:
    """Run the supervisor in `folder` through one step of `loss` pu (negative: a loss of load).

    `plant` is "reduced", "linear" or "nonlinear"; by default the most detailed that the case has.
    `loss` and `latency_s` default to the case's, and `duration_s` to a minute past the hold.
    The step comes at `loss_at_s`. Readings get uniform noise of up to `noise_hz`, from `seed`.
    `inertia_s` is the grid's, and the supervisor is told; without it, the grid has the case's
    lowest and the supervisor is not told. `sampled_command` drives the sources with the
    supervisor's own power command. `compare` adds runs with no support, with a fixed
    `deadband_hz`, and with the widest safe one. `trace` names a CSV file to write.

    `against` is a case file with the same modes, which then gives the plant and the limits.
    `values` sets numbers of the plant and its meter by the case's dotted keys, such as
    "grid.damping" or "supervisor.meter_frame_s", and the run's conditions, such as "offset_hz" or
    "resolution_hz"; a range that is not set is at its weakest end. `steps` are further losses, as
    (time, pu). `faults` are the meter's, as (kind, time, size): a "spike" or a lasting "shift" in
    Hz, a "phase" jump in degrees, or a "hold", a "gap" or a noiseless "calm" in seconds.

    `plants` splits each source into that many plants, each with its own supervisor, meter, latency
    and wind. `wander` names a recording of frequency, which the grid follows but for the loss.

    `plant` may also be "andes": a network, which loses the machines named in `trip` or, if `loss`
    is given, has a step of load. `network` (the key `file`), `dynamics`, `trip`, `bus`, `loads`,
    `meter` and `turbine` override the case's [network] table, and imply this plant. Its default
    duration is 20 s. In place of the table's trip, `line` opens, or there is a `short_circuit`: a
    bus, or (bus, seconds, reactance). With both, the line opens as the fault clears. In files given
    here, a governor that ANDES reads as another model is refused, unless `accept_replaced`.
    """
    bench = Bench.of(folder, against)
    case, settings = bench.case, bench.case.supervisor
    given: dict[str, object] = {"file": network, "dynamics": dynamics, "trip": trip, "bus": bus}
    given |= {"loads": loads, "meter": meter, "turbine": turbine, "line": line}
    given |= {"short_circuit": short_circuit, "accept_replaced": accept_replaced or None}
    given = {key: value for key, value in given.items() if value is not None}
    kind = plant or ("andes" if given else bench.finest)
    numbers, conditions = checked_values(case, values or {})
    further = checked_steps(steps)
    if given and kind != "andes":
        raise InputError(f"plant: the {kind} plant has no network; those settings are for andes")
    if kind == "andes" and inertia_s is not None:
        raise InputError("inertia_s: a network has the inertia of its own machines")
    if loss is not None and trip is not None:
        raise InputError("loss: on a network it is a step of load in place of the trip; give one")
    if inertia_s is not None and "grid.inertia_s" in numbers:
        raise InputError(
            "inertia_s: it sets grid.inertia_s too, and tells the supervisor; give one"
        )
    plants = checked_plants(plants)
    if kind == "andes":
        used = {"steps": further, "plants": plants > 1, "wander": wander}
        _refuse_on_a_network([*numbers, *conditions, *filter(used.get, used)])
    if wander is not None:
        if "offset_hz" in conditions:
            raise InputError("offset_hz: with wander, the recording gives it; give one")
        bench = replace(bench, wander=read_wander(wander, case))
        conditions.setdefault("wander_from_s", 0.0)
    elif "wander_from_s" in conditions:
        raise InputError("wander_from_s: is a time in a recording; name that with wander")
    last_s = max([within("loss_at_s", loss_at_s, 0, 3600), *(step.at_s for step in further)])
    if duration_s is None:
        duration_s = (
            last_s + settings.hold_s + (_AFTER_TRIP_S if kind == "andes" else _AFTER_LOSS_S)
        )
    within("duration_s", duration_s, last_s + settings.sample_s, MAX_SAMPLES * settings.sample_s)
    scenario = Scenario(
        within("loss", case.safety.loss_pu if loss is None else loss, -1, 1),
        float(loss_at_s),
        duration_s,
        within("latency_s", settings.latency_s if latency_s is None else latency_s, 0, 10),
        within("noise_hz", noise_hz, 0, 1),
        int(within("seed", seed, 0, 2**53)),
        sampled_command,
        further,
        checked_faults(faults, duration_s),
        plants=plants,
    )
    for key in METER_KEYS:
        name = key.partition(".")[2]
        conditions[name] = numbers.get(key, getattr(settings, name))
    scenario = replace(scenario, **cast(dict[str, Any], conditions))
    within("deadband_hz", deadband_hz, 0, case.grid.nominal_hz)
    told_s = None if inertia_s is None else within("inertia_s", inertia_s, 0.01, 1e3)
    trial = Trial(scenario, numbers, told_s)
    actual = case = bench.case_in(trial)

    with threadpool_limits(1):
        site = (
            NetworkBench(case, bench.folder, given, loss is not None) if kind == "andes" else None
        )
        if site:
            case, actual = site.case, case.at({"grid.inertia_s": site.inertia_s})
            scenario = site.adapted(scenario, numbers.get(METER_KEY, 0.0))

        alone = replace(trial, scenario=replace(scenario, plants=1))

        def fresh_plant() -> Plant:
            return site.plant(scenario) if site else bench.plant(alone, kind)

        grid = site.plant(scenario) if site else bench.plant(trial, kind)
        judged = replace(bench, case=case) if site else bench
        main = judged.run(replace(trial, scenario=scenario), plant=grid)
        rivals = {"no support": math.inf, f"deadband {deadband_hz:g} Hz": deadband_hz}
        if compare and (widest_hz := stored_deadband_hz(Path(folder))):
            rivals[widest_name(widest_hz)] = widest_hz
        plain = replace(scenario, sampled_command=False)
        comparisons = tuple(
            run(case, fresh_plant(), fixed_deadband(case, width), label, plain)
            for label, width in (rivals.items() if compare else ())
        )
    if trace is not None:
        write_trace(Path(trace), [main, *comparisons])
    outside, nominal_hz = outside_proof(bench.design, actual, kind, scenario), case.grid.nominal_hz
    return Simulation(
        **{field.name: getattr(main, field.name) for field in fields(main)},
        name=bench.design.name,
        plant=kind,
        loss_pu=scenario.loss_pu + sum(step.loss_pu for step in further),
        limits_hz=(nominal_hz - case.safety.below_hz, nominal_hz + case.safety.above_hz),
        flags=tuple(bench.facts.raised(int(np.bitwise_or.reduce(main.trace.flags)))),
        outside_proof=(*(site.outside_proof() if site else ()), *outside),
        comparisons=comparisons[:2],
        widest_deadband=comparisons[2] if comparisons[2:] else None,
        network=site.figures(scenario) if site else None,
        demands=demands(case, main.peak_powers_pu, main.governors_peak_pu, main.lowest_rotors_hz),
    )


def checked_plants(plants: int) -> int:
    if within("plants", plants, 1, MAX_PLANTS) % 1:
        raise InputError(f"plants: must be a whole number, not {plants}")
    return int(plants)


def read_wander(path: str | PathLike[str] | None, case: Case) -> Wander | None:
    """The recording's first column of frequency."""
    if path is None:
        return None
    from freqguard.screening.readings import read_channels  # which is slow to import

    for channel in read_channels(path, case):
        return Wander.of(str(path), channel.time_s, channel.hz - case.grid.nominal_hz)
    raise InputError(f"{path}: has no valid readings of frequency")


def _refuse_on_a_network(names: Iterable[str]) -> None:
    for name in names:
        if name.startswith("grid.") or name in (
            "offset_hz",
            "gust_m_s",
            "steps",
            "plants",
            "wander",
        ):
            raise InputError(f"{name}: is for the one-frequency plants, not for a network")
