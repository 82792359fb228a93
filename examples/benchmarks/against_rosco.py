"""freqguard's type-4 turbine beside ROSCO's controller, and real_turbine's supervisor through it.

ROSCO prints to the standard output, so the tables come last.
"""

import argparse
import math
import tempfile
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rosco_turbine import STEP_S, TORQUE_LAWS, RoscoTurbine, installed

import freqguard
from freqguard.case import Case, case_from_table, example_path
from freqguard.emit.bundle import read_manifest
from freqguard.emit.loading import load_generated
from freqguard.models.type4_regions import steady
from freqguard.simulation.aggregate import AggregatePlant

WINDS_M_S = (5.5, 7, 9, 10.6, 11, 11.4, 12, 14, 18, 25)
BOOST_PU, BOOST_S, WATCH_S = 0.06, 10.0, 40.0
LOSS_AT_S, RUN_S = 5.0, 65.0


class Boost(NamedTuple):
    """In shares of the rating and of the rated speed."""

    output: float
    speed: float
    energy_s: float  # added while the boost lasts
    slowing: float
    recovery_dip: float


class Event(NamedTuple):
    clearance_hz: float  # from the nearer limit
    support_s: float
    flags: int  # all that were raised
    last_mode: int


def _boost(powers: np.ndarray, speeds: np.ndarray) -> Boost:
    added = powers - powers[0]
    energy_s = added[: round(BOOST_S / STEP_S)].sum() * STEP_S
    return Boost(powers[0], speeds[0], energy_s, speeds[0] - speeds.min(), -added.min() + 0.0)


def _commands() -> np.ndarray:
    return BOOST_PU * (np.arange(0, WATCH_S, STEP_S) < BOOST_S)


def roscos_boost(wind_m_s: float, law: str) -> Boost:
    with RoscoTurbine(wind_m_s, law) as turbine:
        rows = []
        for command in _commands():
            rows.append((turbine.power_pu, turbine.speed_pu))
            turbine.step(wind_m_s, command)
    return _boost(*np.array(rows).T)


def our_boost(case: Case, wind_m_s: float) -> Boost:
    case = case.at({"turbine.wind_m_s": wind_m_s})
    (fleet,), plant, rows = case.sources, AggregatePlant(case, "nonlinear", 5), []
    output = steady(fleet).power
    for command in _commands():
        reading = plant.read()
        power = output + reading.powers_pu[0] / fleet.rating_pu
        rows.append((power, reading.rotors_hz[0] / fleet.rated_speed_hz))
        plant.advance(STEP_S, 1, 0.0, np.array([command * fleet.rating_pu]))
    return _boost(*np.array(rows).T)


def through_rosco(folder: Path, wind_m_s: float, law: str, sign: int = 1) -> Event:
    """The design event from the pre-event offset on the weakest grid, with the slowest meter and
    the longest latency. The grid is written out here, for a simple governor."""
    manifest = read_manifest(folder)
    case = case_from_table(dict(manifest.case), str(folder)).at(manifest.corners[0])
    grid, safety, settings, (fleet,) = case.grid, case.safety, case.supervisor, case.sources
    supervisor, step_s = (
        load_generated(folder, "supervisor", direct=True).Supervisor(),
        settings.sample_s,
    )
    waiting = deque([0.0] * round(settings.latency_s / step_s))
    noise = np.random.default_rng(0).uniform(-1, 1, round(RUN_S / step_s)) * settings.noise_hz

    def demand(deviation_hz: float) -> float:
        beyond_hz = deviation_hz - min(max(deviation_hz, -grid.deadband_hz), grid.deadband_hz)
        return -beyond_hz / (grid.droop * grid.nominal_hz)

    def lagged(state: float, target: float, lag_s: float) -> float:
        return state - (target - state) * math.expm1(-step_s / lag_s)

    deviation = meter = -sign * safety.offset_hz
    valve = governors = demand(deviation)
    standing = governors - grid.damping * deviation / grid.nominal_hz
    loss, furthest, modes, flags = safety.loss_pu if sign > 0 else -safety.surplus_pu, [], [], 0
    with RoscoTurbine(wind_m_s, law) as turbine:
        rest = turbine.power_pu
        for sample, error in enumerate(noise):
            speed_hz = turbine.speed_pu * fleet.rated_speed_hz
            modes.append(supervisor.step(grid.nominal_hz + meter + error, speed_hz))
            flags |= supervisor.flags
            waiting.append(supervisor.power() / fleet.rating_pu)
            turbine.step(wind_m_s, waiting.popleft(), step_s)
            balance = governors + fleet.rating_pu * (turbine.power_pu - rest) - standing
            balance -= grid.damping * deviation / grid.nominal_hz
            balance -= loss * (sample * step_s >= LOSS_AT_S)
            deviation += step_s * balance * grid.nominal_hz / (2 * grid.inertia_s)
            meter = lagged(meter, deviation, settings.meter_time_s)
            valve = lagged(valve, demand(deviation), grid.governor_time_s)
            governors = lagged(governors, valve, grid.turbine_time_s)
            furthest.append(min(safety.below_hz + deviation, safety.above_hz - deviation))
    return Event(min(furthest), step_s * sum(mode != 1 for mode in modes), flags, modes[-1])


def tables(folder: Path, winds: tuple[float, ...]) -> Iterator[str]:
    case = freqguard.load_case(example_path("real_turbine"))
    laws = ", ".join(TORQUE_LAWS)
    yield f"A boost of {BOOST_PU:.0%} for {BOOST_S:g} s. Each cell: ours; ROSCO's under {laws}.\n"
    yield "| Wind, m/s | Output, % | Speed, % | Energy added, % s | Slowing, % | Recovery dip, % |"
    yield "|---" * 6 + "|"
    for wind in winds:
        columns = zip(
            our_boost(case, wind), *(roscos_boost(wind, law) for law in TORQUE_LAWS), strict=True
        )
        cells = ("{:.1f}; {:.1f}, {:.1f}".format(*(100 * x for x in each)) for each in columns)
        yield f"| {wind:g} | {' | '.join(cells)} |"
    yield f"\nThe supervisor through ROSCO. Each cell: under {laws}.\n"
    yield "| Wind, m/s | Event | Clearance, mHz | Support, s | Flags | Last mode |"
    yield "|---" * 6 + "|"
    for wind in (each for each in winds if each >= case.sources[0].ranges()[0].low):
        for sign, name in ((1, "loss"), (-1, "surplus")):
            events = [through_rosco(folder, wind, law, sign) for law in TORQUE_LAWS]
            rows = [(f"{1e3 * e[0]:.1f}", f"{e[1]:.1f}", str(e[2]), str(e[3])) for e in events]
            yield f"| {wind:g} | {name} | {' | '.join(map(', '.join, zip(*rows, strict=True)))} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one wind only")
    parser.add_argument("--folder", type=Path, help="real_turbine's, if it is generated already")
    arguments = parser.parse_args()
    if not installed():
        print("Skipped: ROSCO is not installed (pip install --no-deps rosco).")
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.folder or Path(scratch, "real_turbine")
        if not arguments.folder:
            freqguard.generate(example_path("real_turbine"), folder)
        print("\n".join(list(tables(folder, (11.4,) if arguments.quick else WINDS_M_S))))


if __name__ == "__main__":
    main()
