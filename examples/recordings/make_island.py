"""Write island/: four trips and two hours of an island's frequency, for the tutorial.

Nothing in them was measured. The grid has 8,000 MW·s, 40 MW/Hz of damping, and 530 MW/Hz of
response behind a deadband of 15 mHz and lags of 0.2 and 1 s.
"""

from pathlib import Path

import numpy as np
from scipy.signal import lfilter

STEP_S = 0.01
TRIPS_MW = {"2025-02-03T06:41": 70, "2025-03-19T17:05": 125, "2025-06-30T11:52": 90}
TRIPS_MW |= {"2025-09-12T22:18": -60}  # a loss of load
RANDOM = np.random.default_rng(0)


def frequency(loss_mw):
    """Under that loss at each step, and a demand that wanders."""
    keep = np.exp(-STEP_S / 60)
    wander_mw = lfilter([2.5 * np.sqrt(1 - keep**2)], [1, -keep], RANDOM.normal(size=len(loss_mw)))
    hz = valve_mw = turbine_mw = 0.0
    trace = []
    for short_mw in (loss_mw + wander_mw).tolist():
        trace.append(50 + hz)
        demand_mw = -530 * (hz - min(max(hz, -0.015), 0.015))
        hz += STEP_S * 50 / (2 * 8000) * (turbine_mw - 40 * hz - short_mw)
        turbine_mw += STEP_S * (valve_mw - turbine_mw) / 1.0
        valve_mw += STEP_S * (demand_mw - valve_mw) / 0.2
    return np.array(trace) + RANDOM.uniform(-0.002, 0.002, len(trace))


def write(path, start, hz, period_s):
    hz = hz[:: round(period_s / STEP_S)]
    unit = "s" if period_s >= 1 else "ms"
    stamps = np.datetime64(start, "ms") + np.arange(len(hz)) * round(1000 * period_s)
    stamps = np.datetime_as_string(stamps, unit)
    rows = (f"{stamp},{value:.3f}" for stamp, value in zip(stamps, hz, strict=True))
    title = "# SYNTHETIC: simulated by make_island.py and not measured on any grid"
    path.write_text("\n".join([title, "time,frequency_hz", *rows, ""]), newline="\n")


def main(folder):
    folder.mkdir(exist_ok=True)
    write(folder / "two_hours.csv", "2025-01-15T08:00", frequency(np.zeros(720_000)), 4)
    time_s, rows = np.arange(0, 45, STEP_S), ["file,loss_mw"]
    for start, loss_mw in TRIPS_MW.items():
        name = f"trip_{start[:10]}.csv"
        write(folder / name, start, frequency(loss_mw * (time_s > RANDOM.uniform(12, 22))), 0.1)
        rows.append(f"{name},{loss_mw}")
    (folder / "events.csv").write_text("\n".join([*rows, ""]), newline="\n")


if __name__ == "__main__":
    main(Path(__file__).with_name("island"))
