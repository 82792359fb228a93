"""For `stress`: play the signals that the closed loop's linear program finds worst."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from freqguard.design.closed_loop import DRIFT_S, ClosedLoop
from freqguard.design.corners import Corners
from freqguard.design.supervisor_tables import SupervisorTables
from freqguard.emit.bundle import FORMAT, read_bundle, read_manifest
from freqguard.emit.hashes import revision
from freqguard.errors import InputError
from freqguard.files import records
from freqguard.proof.loop.theorem import Argument
from freqguard.simulation.bench import Bench, Trial
from freqguard.simulation.scenario import Scenario, Signal
from freqguard.simulation.stress.results import WorstCase
from freqguard.synthesis.loop.worst_signals import worst_inputs

_MOST_PLANTS = 4
_AFTER_S = 20.0


def worst_cases(bench: Bench) -> Iterator[WorstCase]:
    """None, unless this generator proved the folder's closed loop: another's model may differ."""
    manifest = read_manifest(bench.folder)
    if not manifest.proved.closed_loop or manifest.revision != revision():
        return
    if (proof := read_bundle(bench.folder).certificate.closed_loop) is None:
        return
    tables = records.load(bench.folder / "supervisor.json", SupervisorTables, FORMAT)
    closed = ClosedLoop(Corners(bench.design, manifest.corners), tables.constants)
    try:
        for side, stored in zip(closed.sides, proof.events, strict=True):
            # A plant got an envelope of its own where it was harder than those before it.
            own = [plant.envelope for plant in stored.plants]
            for envelope in list(dict.fromkeys(own))[:_MOST_PLANTS]:
                variant = closed.variants[own.index(envelope)]
                loop, event = closed.loop(variant, side), closed.event(side)
                argument = Argument(loop, event, stored.envelopes[envelope], stored.levels)
                way = replace(closed.passes(side, variant.band)[0], commanded=False)
                inputs = worst_inputs(argument, way, stored.knots) * (1 - 2 * side)
                scenario = replace(
                    _scenario(inputs[:, loop.sources :], len(loop.plant.disturbances), bench),
                    latency_s=variant.delay_s,
                    meter_time_s=variant.lag_s,
                )
                trial = Trial(scenario, {**variant.point, "grid.inertia_s": variant.inertia_s})
                linear, finest = (
                    _reached_hz(bench, trial, d, side) for d in ("linear", bench.finest)
                )
                limit_hz = (bench.case.safety.below_hz, bench.case.safety.above_hz)[side]
                yield WorstCase(str(variant), event.limit, linear, finest, finest >= limit_hz)
    except (ValueError, IndexError) as error:
        raise InputError(
            f"{bench.folder}: its closed loop's certificate does not fit ({error}); run 'verify'"
        ) from None


def _scenario(inputs: np.ndarray, drift: int, bench: Bench) -> Scenario:
    """The columns are the loss, then the disturbances. The deadbands are the plant's own."""
    settings = bench.design.supervisor
    kept = math.exp(-settings.sample_s / DRIFT_S)
    imbalance_pu = inputs[:, 0] + lfilter([1 - kept], [1, -kept], inputs[:, drift])
    error_hz = inputs[:, -1].clip(-settings.noise_hz, settings.noise_hz)
    return Scenario(
        loss_pu=0.0,
        loss_at_s=0.0,
        duration_s=len(inputs) * settings.sample_s + _AFTER_S,
        latency_s=0.0,
        noise_hz=0.0,
        seed=0,
        sampled_command=True,
        imbalance_pu=Signal(settings.sample_s, np.append(0, imbalance_pu)),
        error_hz=Signal(settings.sample_s, np.append(0, error_hz)),
    )


def _reached_hz(bench: Bench, trial: Trial, detail: str, side: int) -> float:
    run = bench.run(trial, plant=bench.plant(trial, detail))
    return abs((run.nadir_hz, run.peak_hz)[side] - bench.case.grid.nominal_hz)
