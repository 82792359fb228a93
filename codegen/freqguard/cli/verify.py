"""Recheck a folder's proofs exactly, and that its code is what they prove."""

import argparse
from pathlib import Path

from freqguard.cli.outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="written by generate or prove")
    parser.add_argument(
        "--strict", action="store_true", help="fail unless the code was derived again"
    )


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.jobs.verify import verify

    result = verify(arguments.folder, strict=arguments.strict)
    if result.proved is None:
        lines = [f"NOT VERIFIED: do not use the code in {result.folder}"]
        return Outcome(result, "\n".join(lines + [f"  {line}" for line in result.failures]), 1)
    proved = result.proved
    if result.derived:
        verdict = f"Verified: {result.folder}. The proofs hold exactly."
    else:
        verdict = f"Proofs only: those in {result.folder} hold, but its code was NOT derived again."
    lines = [
        verdict,
        result.code_check,
        f"Model: {proved.model}",
        *(f"{guard} <= 0: {promise}" for guard, promise in proved.promises.items()),
        *([f"Supervisor: {proved.closed_loop}"] if result.supervisor_proved else []),
        *(f"Assumed: {line}" for line in proved.assumptions),
        *(line if line.startswith("NOT ") else f"Not proved: {line}" for line in proved.not_proved),
        *(f"Warning: {line}" for line in result.warnings),
        f"Certificate SHA-256: {result.certificate_sha256}",
    ]
    return Outcome(result, "\n".join(lines))
