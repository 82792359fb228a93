"""Fit a case file to a trip in an ANDES or PSS/E network."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from freqguard.cli.network_flags import NETWORK_FLAGS, add_network_flags
from freqguard.cli.outcome import Outcome

if TYPE_CHECKING:
    from freqguard.jobs.derive import Derived

_NUMBERS = {
    "--limit": ("limit_hz", "HZ", "distance from nominal; default: one that the trip crosses"),
    "--wind": ("wind_mw", "MW", "the wind fleet's rating; default: 30%% of the load"),
    "--duration": ("duration_s", "S", "of the response that is fitted; default: 25 s"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="NETWORK", help="an xlsx, json or raw file, or a stock case: ieee14")
    add("-o", "--output", type=Path, required=True, metavar="CASE", help="the file to write")
    add_network_flags(parser)
    add(
        "--also-trip",
        action="append",
        nargs="+",
        metavar="GENERATOR",
        help="another event, to fit ranges to; may be repeated",
    )
    for flag, (name, metavar, about) in _NUMBERS.items():
        add(flag, dest=name, type=float, metavar=metavar, help=about)
    add("--governor", choices=("simple", "reheat", "hydro"), help="default: the simplest that fits")
    add("--name", help="prefix of the C symbols; default: from CASE")
    add("--force", dest="overwrite", action="store_true", help="replace CASE if it exists")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.derive import derive

    names: tuple[str, ...] = (*NETWORK_FLAGS, "also_trip", "governor", "name", "overwrite")
    names += tuple(name for name, *_ in _NUMBERS.values())
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    result = derive(arguments.network, arguments.output, **given)
    return Outcome(result, _text(result))


def _text(result: Derived) -> str:
    meter = f"Meter: a lag of {result.meter_time_s} s, and {result.noise_hz} Hz for the swing."
    lines = [
        f"{result.network}, trip of {' and '.join(result.tripped)}, {result.tripped_mw:.4g} MW: "
        f"the centre of inertia falls to {result.nadir_hz:.4f} Hz, and the slowest machine to "
        f"{result.lowest_machine_hz:.4f} Hz.",
        f"Model: H = {result.inertia_s:.4g} s on {result.base_mva:g} MVA, a {result.governor} "
        f"governor, a loss of {result.loss_mw:.4g} MW.",
        f"Fit's error: at most {result.fit_largest_hz:.4f} Hz, {result.fit_rms_hz:.4f} Hz rms.",
        f"Gap with {result.wind_mw:g} MW of wind supporting at bus {result.bus}: "
        f"{result.closed_loop_gap_hz:.4f} Hz.",
        f"Limit {result.limit_hz:g} Hz, margin {result.margin_hz:g} Hz.",
        *[meter] * (result.meter_time_s is not None),
        *result.notes,
        f"Wrote {result.path}. Check its limit and fleet, then run 'freqguard generate' on it.",
    ]
    return "\n".join(lines)
