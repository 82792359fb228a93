"""Supervisors in float32 on an emulated Cortex-M4F, and what float32 costs.

It measures four_bus with polynomial and with polytope guards, and then each folder given.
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

from freqguard import generate
from freqguard.case import example_path
from freqguard.emit.bundle import read_bundle
from freqguard.emit.folder import write_folder
from freqguard.models import linear_plant
from freqguard.simulation.aggregate import AggregatePlant
from freqguard.simulation.loop import Scenario, run
from freqguard.verification.derivation import refitted

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "hosts"))
import cortex_m4
import native
from grid import case_of

GAP_SAMPLES = 2000  # more bad readings than any supervisor rides through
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
    rotors_hz = np.column_stack([trace.rotor_speed_hz, np.zeros(len(trace.frequency_hz))])
    return np.column_stack([trace.frequency_hz, rotors_hz[:, 0]])


def gap(library, rest):
    """Bad readings, a few more than bring a supervisor at rest into support."""
    supervisor = native.Supervisor(library)
    first = supervisor.step(*rest)
    count = next(k for k in range(GAP_SAMPLES) if supervisor.step(np.nan, np.nan) != first)
    return np.full((count + 20, 2), np.nan)


def events(case, library, duration_s):
    """Each is for a fresh supervisor. Together they raise every alarm and make every switch."""
    loss_pu, rest = case.safety.loss_pu, np.tile(readings(case, library, 0, 0), (150, 1))
    found = {
        "loss of generation": readings(case, library, loss_pu, duration_s),
        "loss of load": readings(case, library, -loss_pu, 1.5),
        "loss beyond the design": readings(case, library, 1.5 * loss_pu, 1.5),
    }
    found["start in mid-event"] = found["loss of generation"][60:100]
    spoilt = rest.copy()
    spoilt[[5, 7, 9, 11], 0] = np.nan, np.inf, 0, spoilt[0, 0] - 0.3
    spoilt[[6, 8], 1] = np.nan, 0
    # After this gap both channels restart, in a step that also asks two guards.
    missing = gap(library, rest[0])
    found["bad readings"] = np.vstack([spoilt[:50], missing, spoilt[50:]])
    spoilt = found["gap in a small loss"] = readings(case, library, 0.4 * loss_pu, 5.0)
    spoilt[120 : 120 + len(missing)] = np.nan
    return found


def cost_on_chip(image, name, event, verdicts=None, inertia_s=None):
    supervisor, modes, flags = cortex_m4.MeteredSupervisor(image, name, verdicts), [], []
    if inertia_s:
        supervisor.set_inertia(inertia_s)
    for reading in event:
        modes.append(supervisor.step(*reading))
        flags.append(supervisor.flags)
    return Cost(supervisor.instructions, supervisor.stack_bytes, modes, flags)


def cost_of_any_verdicts(image, case, library, inertia_s=None):
    """Real events seldom take the longest route, on which a lower mode stays only because support
    is in reach while a still lower one is tried. Guards that answer at random soon do."""
    rest = readings(case, library, 0, 0)
    one_round = np.vstack([rest, gap(library, rest[0]), np.tile(rest, (125, 1))])  # from support
    generator = np.random.default_rng(0)
    verdicts = iter(lambda: generator.uniform(-0.93, 0.07), None)
    return cost_on_chip(image, case.name, np.tile(one_round, (8, 1)), verdicts, inertia_s)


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


def rendered(folder, precision, output):
    """Today's code for a folder's proofs."""
    bundle = read_bundle(folder)
    manifest = replace(bundle.manifest, precision=precision)
    write_folder(output, refitted(replace(bundle, manifest=manifest), str(folder)))
    return output


def measure(label, folder, scratch, quick):
    """Print a row for each build. Returns the worst step at -O2, its image, and float64's C."""
    case, single = case_of(folder), rendered(folder, "float32", scratch / "float32")
    double = native.Library(rendered(folder, "float64", scratch / "float64"), scratch / "wide.so")
    tried = events(case, double, 2.0 if quick else 10.0).values()
    # Once it is set, only the guards of one band are asked.
    inertias_s = (case.grid.inertia_s, None) if len(case.grid.bands) > 1 else (None,)
    for level in ("-O2",) if quick else ("-Os", "-O2"):
        objects = cortex_m4.compile_folder(single, scratch, level)
        image = cortex_m4.link_all(
            scratch / "image.elf", (objects["guards"], objects["supervisor"])
        )
        for inertia_s in inertias_s:
            costs = [cost_on_chip(image, case.name, event, None, inertia_s) for event in tried]
            costs.append(cost_of_any_verdicts(image, case, double, inertia_s))
            worst, usual = max(max(c.instructions) for c in costs), costs[0].instructions[10]
            flash, stack = cortex_m4.memory_bytes(image)[0], max(c.stack_bytes for c in costs)
            shown = label + (", inertia set" if inertia_s else "")
            print(f"| {shown} | `{level}` | {worst:,} | {usual:,} | {flash:,} | {stack} |")
    return worst, image, double


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="*", help="others, written by generate")
    parser.add_argument("--quick", action="store_true", help="-O2 only, and short events")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        generate(example_path("four_bus"), scratch / "polytope", guard="polytope")
        folders = [("four_bus, polynomial", FOUR_BUS), ("four_bus, polytope", scratch / "polytope")]
        folders += [(folder.resolve().name, folder) for folder in arguments.folders]

        print("| Case | Flags | Worst step, instructions | Usual | Flash, bytes | Stack, bytes |")
        print("|---|---|--:|--:|--:|--:|")
        (polynomial, image, double), (polytope, *_), *_ = (
            measure(label, folder, scratch / str(number), arguments.quick)
            for number, (label, folder) in enumerate(folders)
        )
        print(f"\nAt `-O2` the polytope's worst step is {polytope / polynomial:.2f} of the other.")

        print("\n| Switch | Polynomial deadband, float64, Hz | In float32, on the chip | Lost |")
        print("|---|--:|--:|--:|")
        case, chip = case_of(FOUR_BUS), cortex_m4.Chip(image)
        for mode in range(2, len(case.modes) + 1):
            wide = deadband_hz(case, double.guard, mode)
            narrow = deadband_hz(case, lambda *asked: chip.guard(case.name, *asked), mode)
            print(f"| 1→{mode} | {wide:.6f} | {narrow:.6f} | {1 - narrow / wide:.4%} |")


if __name__ == "__main__":
    main()
