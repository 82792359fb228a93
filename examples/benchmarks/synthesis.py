"""One degree-6 guard: by each formulation and solver, and by the paper's iteration."""

import argparse
import signal
import time
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

import freqguard
from freqguard.case import example_path
from freqguard.design.corners import Corners
from freqguard.design.figures import deadbands
from freqguard.design.supervisor_fit import fit_supervisor
from freqguard.design.target_states import target_states
from freqguard.synthesis.linear import search
from freqguard.synthesis.linear.task import Task
from freqguard.synthesis.values import proof_value

MODE = 2
PATIENCE_S = 60  # a run that takes longer is stopped, and its time is a lower bound


def _give_up(*_: object) -> None:
    raise TimeoutError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="degree 4")
    degree = 4 if parser.parse_args().quick else 6
    corners = Corners(freqguard.load_case(example_path("four_bus_paper")))
    (modes,), (band,) = corners.models, corners.case.grid.bands
    aim = target_states(corners, fit_supervisor(corners).constants)(0, band, MODE)
    task = Task(modes.system(MODE, band), aim, modes.size, degree, "qics")
    box = np.random.default_rng(0).uniform(
        [-0.5, -0.05, -0.05, -2.5], [0.1, 0.25, 0.25, 0.5], (20_000, 4)
    )
    safe = box[modes.oracle(MODE, band[0]).room_used(box) < 1]

    def ours(**changes):
        return lambda: proof_value(search.find_guard(replace(task, **changes)).proof)

    ways = {
        "the default": ours(),
        "`--formulation stock`": ours(formulation="stock"),
        "`--solver clarabel`": ours(solver="clarabel"),
        "`--method grow --start one`": ours(grow_from="one"),
        "`--method grow --start several`": ours(grow_from="several"),
    }
    print(
        f"| B_d{MODE}, degree {degree} | CPU s | Ratio | Deadband, Hz | Share of the true region |"
    )
    print("|---|---|---|---|---|")
    with threadpool_limits(1):
        ours(degree=2)()  # loads the solver
        first = None
        for label, find in ways.items():
            start = time.process_time()
            signal.signal(signal.SIGALRM, _give_up)
            signal.alarm(PATIENCE_S)
            try:
                value = find()
            except TimeoutError:
                seconds = time.process_time() - start
                print(
                    f"| {label} | over {seconds:.0f} | over {seconds / first:.0f} | | |", flush=True
                )
                continue
            finally:
                signal.alarm(0)
            seconds = time.process_time() - start
            first = first or seconds
            deadband = next(deadbands(modes, band, lambda _, v=value: lambda x: v(x) <= 0))
            reach = f"{deadband.guard_hz:.4f}" if deadband.guard_hz else "none"
            share = (value(safe) <= 0).mean()
            print(
                f"| {label} | {seconds:.1f} | {seconds / first:.1f} | {reach} | {share:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
