"""Write synthetic_60hz.csv: five minutes of the four-bus model, with no support, at 10 Hz.

Nothing in it was measured. It has three events, and the faults that real meters have.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import lsim

from freqguard.case import example_path, load_case
from freqguard.models import linear_plant

PERIOD_S = 0.1
START = np.datetime64("2025-01-01T12:00:00.000")
LOSSES_PU = {30: 0.07, 100: 0.15, 190: -0.09}  # by the second at which each happens
RESTORED_IN_S = 15  # the time constant with which reserves make a loss good


def frequency(time):
    a, b = linear_plant(load_case(example_path("four_bus")), reduced=True).closed_loop(1)
    loss = sum(
        np.where(time >= start, size * np.exp((start - time) / RESTORED_IN_S), 0)
        for start, size in LOSSES_PU.items()
    )
    _, deviation, _ = lsim((a, b[:, None], np.eye(1, len(a)), 0), loss, time, interp=False)
    wander = 0.012 * np.sin(time / 9) + 0.006 * np.sin(time / 2.3)
    return 60 + deviation + wander + np.random.default_rng(0).normal(0, 0.0003, len(time))


def main(path):
    time = np.arange(3000) * PERIOD_S
    hz = frequency(time)
    hz[2800:2860] = 40 + 20 * np.exp(-np.arange(60) / 12)  # the meter loses its supply
    hz[2860:2900] = 0
    cells = [f"{value:.4f}" for value in hz]
    cells[700:703] = ["N/A"] * 3
    stamps = START + np.round(time * 1000).astype("timedelta64[ms]")
    rows = [f"{stamp},{cell}" for stamp, cell in zip(stamps, cells, strict=True)]
    del rows[2500:2560]
    title = "# SYNTHETIC: simulated by make_synthetic.py and not measured on any grid"
    path.write_text("\n".join([title, "time,frequency_hz", *rows, ""]), newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("synthetic_60hz.csv"))
