"""`simulate`: a folder's supervisor against a plant, and against simpler policies."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import cast, get_args

import numpy as np
from threadpoolctl import threadpool_limits

from freqguard.arguments import within
from freqguard.case import Case, case_from_table
from freqguard.emit.bundle import read_manifest
from freqguard.emit.loading import load_generated
from freqguard.emit.supervisor.state import FLAGS
from freqguard.errors import InputError
from freqguard.interrupts import interruptible
from freqguard.simulation.aggregate import AggregatePlant, Detail
from freqguard.simulation.loop import Plant, Scenario, run
from freqguard.simulation.network_study import NetworkStudy
from freqguard.simulation.policies import FixedDeadband
from freqguard.simulation.results import Simulation
from freqguard.simulation.trace_file import write_trace

MAX_SAMPLES = 1_000_000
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
) -> Simulation:
    """Run the supervisor in `folder` through one step of `loss` pu (negative: a loss of load).

    `plant` is "reduced", "linear" or "nonlinear"; by default the most detailed that the case has.
    `loss` and `latency_s` default to the case's, and `duration_s` to a minute past the hold.
    The step comes at `loss_at_s`. Readings get uniform noise of up to `noise_hz`, from `seed`.
    `inertia_s` is the grid's, and the supervisor is told; without it, the grid has the case's
    lowest and the supervisor is not told. `sampled_command` drives the sources with the
    supervisor's own power command. `compare` adds runs with no support and with a fixed
    `deadband_hz`. `trace` names a CSV file to write.

    `plant` may also be "andes": a network, which loses the machines named in `trip` or, if `loss`
    is given, has a step of load. `network` (the key `file`), `dynamics`, `trip`, `bus` and `loads`
    override the case's [network] table, and imply this plant. Its default duration is 20 s.
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    if manifest.case is None:
        raise InputError(f"{folder}: holds a guard from 'prove', which has no supervisor to run")
    case = case_from_table(dict(manifest.case), str(folder / "manifest.json"))
    settings = case.supervisor
    given = {"file": network, "dynamics": dynamics, "trip": trip, "bus": bus, "loads": loads}
    given = {key: value for key, value in given.items() if value is not None}
    kind = plant or ("andes" if given else "nonlinear" if case.has_dae else "linear")
    if given and kind != "andes":
        raise InputError(f"plant: the {kind} plant has no network; those settings are for andes")
    if kind == "andes" and inertia_s is not None:
        raise InputError("inertia_s: a network has the inertia of its own machines")
    if loss is not None and trip is not None:
        raise InputError("loss: on a network it is a step of load in place of the trip; give one")
    after_s = _AFTER_TRIP_S if kind == "andes" else _AFTER_LOSS_S
    scenario = Scenario(
        within("loss", case.safety.loss_pu if loss is None else loss, -1, 1),
        within("loss_at_s", loss_at_s, 0, 3600),
        loss_at_s + settings.hold_s + after_s if duration_s is None else duration_s,
        within("latency_s", settings.latency_s if latency_s is None else latency_s, 0, 10),
        within("noise_hz", noise_hz, 0, 1),
        int(within("seed", seed, 0, 2**53)),
        sampled_command,
    )
    longest_s = MAX_SAMPLES * settings.sample_s
    within("duration_s", scenario.duration_s, loss_at_s + settings.sample_s, longest_s)
    within("deadband_hz", deadband_hz, 0, case.grid.nominal_hz)
    actual_s = (
        case.grid.inertia_s if inertia_s is None else within("inertia_s", inertia_s, 0.01, 1e3)
    )

    with threadpool_limits(1):
        study = NetworkStudy(case, folder, given, loss is None) if kind == "andes" else None
        if study:
            case, actual_s = study.case, study.inertia_s
            scenario = replace(scenario, loss_pu=study.trip_pu or scenario.loss_pu)

        def fresh_plant() -> Plant:
            return study.plant() if study else _plant(case, kind, actual_s)

        grid = fresh_plant()
        supervisor = load_generated(folder, "supervisor").Supervisor()
        if inertia_s is not None:
            supervisor.set_inertia(inertia_s)
        main = run(case, grid, supervisor, "supervisor", scenario)
        rivals = {"no support": math.inf, f"deadband {deadband_hz:g} Hz": deadband_hz}
        plain = replace(scenario, sampled_command=False)
        comparisons = tuple(
            run(case, fresh_plant(), FixedDeadband(case, width), label, plain)
            for label, width in (rivals.items() if compare else ())
        )
    if trace is not None:
        write_trace(Path(trace), [main, *comparisons])
    raised, nominal_hz = int(np.bitwise_or.reduce(main.trace.flags)), case.grid.nominal_hz
    outside = tuple(_outside_proof(case, kind, scenario, actual_s))
    return Simulation(
        **{field.name: getattr(main, field.name) for field in fields(main)},
        name=case.name,
        plant=kind,
        loss_pu=scenario.loss_pu,
        limits_hz=(nominal_hz - case.safety.below_hz, nominal_hz + case.safety.above_hz),
        flags=tuple(flag for bit, flag in enumerate(FLAGS) if raised >> bit & 1),
        outside_proof=(*study.outside_proof(), *outside) if study else outside,
        comparisons=comparisons,
        network=study.figures(scenario) if study else None,
    )


def _plant(case: Case, kind: str, inertia_s: float) -> Plant:
    if kind == "nonlinear" and not case.has_dae:
        raise InputError(
            f"{case.origin}: the case has no type-3 turbine, so there is no nonlinear plant; "
            "use the reduced or the linear one"
        )
    if kind in get_args(Detail):
        return AggregatePlant(case, cast(Detail, kind), inertia_s)
    raise InputError(f"plant: {kind!r} is not one of reduced, linear, nonlinear, andes")


def _outside_proof(case: Case, kind: str, scenario: Scenario, inertia_s: float) -> Iterator[str]:
    safety, settings, grid = case.safety, case.supervisor, case.grid
    design = safety.loss_pu if scenario.loss_pu >= 0 else safety.surplus_pu
    if abs(scenario.loss_pu) > design * (1 + 1e-9):
        yield f"the loss of {abs(scenario.loss_pu):g} pu is above the design value, {design:g} pu"
    if scenario.latency_s > settings.latency_s:
        yield f"the latency is above the case's {settings.latency_s:g} s"
    if scenario.noise_hz > settings.noise_hz:
        yield f"the noise is above the case's {settings.noise_hz:g} Hz"
    if not grid.inertia_s <= inertia_s <= grid.inertia_max_s:
        yield f"the inertia of {inertia_s:g} s is not one that the case covers"
    if scenario.sampled_command and not settings.filter_s:
        yield "the power command's filter is not in the proved model; set supervisor.filter_s"
    if case.has_dae and (kind == "reduced") != case.first_order:
        proved = "first-order" if case.first_order else "full-order"
        yield f"the guards are proved on the {proved} turbine, not on this one"
