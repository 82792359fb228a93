"""The four-bus supervisor in float32 on an emulated Cortex-M4F, and what float32 costs.

Instructions and stack are the most that any step took over whole events, with bad readings among
them, and with the guards' verdicts drawn at random. Flash is all of guards.c and supervisor.c, with
nothing discarded. An instruction may take several cycles.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from freqguard.emit.bundle import read_bundle
from freqguard.emit.folder import write_folder
from freqguard.models import linear_plant
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.loop import Scenario, run

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "hosts"))
import cortex_m4
import native
from grid import case_of

FOUR_BUS = Path(__file__).resolve().parents[2] / "generated" / "four_bus"


class Cost(NamedTuple):
    instructions: list
    stack_bytes: int
    modes: list
    flags: list


def closed_loop(case, policy, loss_pu, duration_s, noise_hz=0.0, seed=0, loss_at_s=0.2):
    plant = AggregatePlant(case, "nonlinear", case.grid.inertia_s)
    scenario = Scenario(loss_pu, loss_at_s, duration_s, case.supervisor.latency_s, noise_hz, seed)
    return run(case, plant, policy, "supervisor", scenario)


def readings(case, library, loss_pu, duration_s):
    """Frequency and rotor speed, one row a sample, with the C on this machine in the loop."""
    trace = closed_loop(case, native.Supervisor(library), loss_pu, duration_s).trace
    return np.column_stack([trace.frequency_hz, trace.rotor_speed_hz[:, 0]])


def events(case, library, duration_s):
    """Each is for a fresh supervisor. Together they raise every alarm and make every switch."""
    loss_pu, rest = case.safety.loss_pu, np.tile(readings(case, library, 0, 0), (150, 1))
    found = {
        "loss of generation": readings(case, library, loss_pu, duration_s),
        "loss of load": readings(case, library, -loss_pu, 1.5),
        "loss beyond the design": readings(case, library, 1.5 * loss_pu, 1.5),
    }
    found["start in mid-event"] = found["loss of generation"][60:100]
    spoilt = found["bad readings"] = rest.copy()
    spoilt[[5, 7, 9, 11], 0] = np.nan, np.inf, 0, spoilt[0, 0] - 0.3
    spoilt[[6, 8], 1] = np.nan, 0
    # After this gap both channels restart, in a step that also asks two guards.
    spoilt[50:70] = np.nan
    spoilt = found["gap in a small loss"] = readings(case, library, 0.4 * loss_pu, 5.0)
    spoilt[120:145] = np.nan
    return found


def cost_on_chip(image, name, event, verdicts=None):
    supervisor, modes, flags = cortex_m4.MeteredSupervisor(image, name, verdicts), [], []
    for reading in event:
        modes.append(supervisor.step(*reading))
        flags.append(supervisor.flags)
    return Cost(supervisor.instructions, supervisor.stack_bytes, modes, flags)


def cost_of_any_verdicts(image, case, library):
    """Real events seldom take the longest route, on which a lower mode stays only because support
    is in reach while a still lower one is tried. Guards that answer at random soon do."""
    rounds = np.tile(readings(case, library, 0, 0), (8, 125, 1))
    rounds[:, 1:13] = np.nan  # back to support
    generator = np.random.default_rng(0)
    verdicts = iter(lambda: generator.uniform(-0.93, 0.07), None)
    return cost_on_chip(image, case.name, rounds.reshape(-1, 2), verdicts)


def deadband_hz(case, guard, mode):
    """How far the frequency has fallen, in mode 1 under the design loss, when the guard fails."""
    loop = linear_plant(case, reduced=False).closed_loop(1)
    settled = -np.linalg.solve(loop.a, np.ravel(loop.b) * case.safety.loss_pu)

    def state(time_s):
        return settled - expm(loop.a * time_s) @ settled

    if guard(mode, state(0)) > 0:
        return None
    time_s = 0.0
    for step_s in 0.02 / 4.0 ** np.arange(12):
        while guard(mode, state(time_s + step_s)) <= 0:
            time_s += step_s
    return -state(time_s)[0]


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="-O2 only, and short events")
    quick = parser.parse_args(argv).quick
    bundle, case = read_bundle(FOUR_BUS), case_of(FOUR_BUS)
    with tempfile.TemporaryDirectory() as scratch:
        single = Path(scratch, "float32")
        write_folder(
            single, replace(bundle, manifest=replace(bundle.manifest, precision="float32"))
        )
        double = native.Library(FOUR_BUS, Path(scratch, "float64.so"))
        tried = events(case, double, 2.0 if quick else 20.0).values()

        print("| Flags | Worst step, instructions | Usual step | Flash, bytes | Stack, bytes |")
        print("|---|--:|--:|--:|--:|")
        for level in ("-O2",) if quick else ("-Os", "-O2"):
            objects = cortex_m4.compile_folder(single, scratch, level)
            kept = (objects["guards"], objects["supervisor"])
            image = cortex_m4.link_all(Path(scratch, "image.elf"), kept)
            costs = [cost_on_chip(image, case.name, event) for event in tried]
            costs.append(cost_of_any_verdicts(image, case, double))
            worst, usual = max(max(c.instructions) for c in costs), costs[0].instructions[10]
            flash, stack = cortex_m4.memory_bytes(image)[0], max(c.stack_bytes for c in costs)
            print(f"| `{level}` | {worst:,} | {usual:,} | {flash:,} | {stack} |")

        print("\n| Switch | Deadband in float64, Hz | In float32, on the chip | Lost |")
        print("|---|--:|--:|--:|")
        chip = cortex_m4.Chip(image)
        for mode in range(2, len(case.modes) + 1):
            wide = deadband_hz(case, double.guard, mode)
            narrow = deadband_hz(case, lambda *asked: chip.guard(case.name, *asked), mode)
            print(f"| 1→{mode} | {wide:.6f} | {narrow:.6f} | {1 - narrow / wide:.4%} |")


if __name__ == "__main__":
    main()
