"""Package a folder's supervisor for simulators, as an FMU or an IEEE/CIGRE DLL."""

import argparse
from pathlib import Path

from freqguard.cli.outcome import Outcome

_KINDS = {"fmu": "an FMI 2.0 co-simulation FMU, with sources", "dll": "an IEEE/CIGRE DLL"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="written by generate")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        required=True,
        help="NAME.fmu for an FMU; NAME.dll (Windows) or NAME.so (Linux) for an IEEE/CIGRE DLL",
    )
    parser.add_argument(
        "--platform",
        action="append",
        metavar="NAME",
        help="linux64, win64 or win32; an FMU may have several (default: the 64-bit ones)",
    )
    parser.add_argument(
        "--strict", action="store_true", help="refuse unless the code was derived again"
    )


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.export import export

    result = export(
        arguments.folder, arguments.output, platforms=arguments.platform, strict=arguments.strict
    )
    lines = [
        f"Wrote {result.file}: {_KINDS[result.kind]}, for {' and '.join(result.platforms)}.",
        f"Inputs: {', '.join(result.inputs)}",
        f"Outputs: {', '.join(result.outputs)}",
        f"Give the host a step of {result.step_s:g} s, or a whole fraction of that. "
        f"Each mode must take effect within {result.latency_s:g} s of its sample.",
    ]
    if not result.derived:
        lines.insert(1, f"Warning: {result.code_check}")
    if not result.power_is_proved:
        lines.append(
            "NOT COVERED BY THE PROOF: the power outputs. To drive a converter with them, "
            "set supervisor.filter_s in the case and generate again."
        )
    return Outcome(result, "\n".join(lines))
