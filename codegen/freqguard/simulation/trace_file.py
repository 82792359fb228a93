"""Traces as CSV."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from freqguard.files.atomic import write_file
from freqguard.simulation.results import Run


def write_trace(path: Path, runs: Sequence[Run]) -> None:
    """The first run's columns, then those of the runs that it is compared with."""
    columns = {"time_s": runs[0].trace.time_s} | _columns(runs[0])
    columns |= {"margin": runs[0].trace.margin, "flags": runs[0].trace.flags}
    for prefix, other in zip(("unsupported", "deadband"), runs[1:], strict=False):
        columns |= {f"{prefix}_{name}": values for name, values in _columns(other).items()}
    columns |= {name: getattr(runs[0].trace, name) for name in ("measured_hz", "governors_pu")}
    for widest in runs[3:]:  # last, so that every other column has the same place without it
        columns |= {f"widest_deadband_{name}": values for name, values in _columns(widest).items()}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([f"{v:.10g}" for v in row] for row in zip(*columns.values(), strict=True))
    write_file(path, text.getvalue())


def _columns(run: Run) -> dict[str, np.ndarray]:
    trace = run.trace
    columns = {"frequency_hz": trace.frequency_hz, "mode": trace.mode}
    for stem, unit, table in (
        ("rotor_speed", "hz", trace.rotor_speed_hz),
        ("power", "pu", trace.power_pu),
    ):
        for number, values in enumerate(table.T, 1):
            columns[f"{stem}_{unit}" if number == 1 else f"{stem}_{number}_{unit}"] = values
    return columns
