"""Recheck a folder's proofs exactly, and that its code is what they prove."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from freqguard.cli.outcome import Outcome, wrapped

if TYPE_CHECKING:
    from freqguard.design.results import Statement

_SETTINGS = ("support", "sample_s", "latency_s", "filter_s", "trigger_hz", "hold_s")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="written by generate or prove")
    parser.add_argument(
        "--strict", action="store_true", help="fail unless the code was derived again"
    )
    parser.add_argument("--full", action="store_true", help="print the whole statement")


def run(arguments: argparse.Namespace) -> Outcome:
    from freqguard.emit.bundle import read_manifest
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
    case = read_manifest(result.folder).case
    if case is None or arguments.full:
        statement = list(_whole(proved, result.supervisor_proved))
    else:
        statement = list(map(wrapped, _summary(proved, result.supervisor_proved, case)))
    warnings = (f"Warning: {line}" for line in result.warnings)
    digest = f"Certificate SHA-256: {result.certificate_sha256}"
    return Outcome(result, "\n".join([verdict, result.code_check, *statement, *warnings, digest]))


def _summary(proved: Statement, supervisor_proved: bool, case: Mapping[str, Any]) -> Iterator[str]:
    """Every guard of a case makes the same promise, each of its own mode."""
    (first, promise), *others = proved.promises.items()
    likewise = f" Likewise {', '.join(name for name, _ in others)}." if others else ""
    yield f"{first} <= 0: {promise}{likewise}"
    if supervisor_proved:
        yield "Supervisor: the closed loop is proved too, from the meter to the grid."
    else:
        yield "Supervisor: not proved; its allowances are searched."
    settings = case.get("supervisor", {})
    yield f"Settings: {', '.join(f'{k}={settings[k]:g}' for k in _SETTINGS if settings.get(k))}."
    yield from (line for line in proved.not_proved if line.startswith("NOT "))
    yield "--full prints the model, the assumptions and what is not proved."


def _whole(proved: Statement, supervisor_proved: bool) -> Iterator[str]:
    yield f"Model: {proved.model}"
    yield from (f"{guard} <= 0: {promise}" for guard, promise in proved.promises.items())
    if supervisor_proved:
        yield f"Supervisor: {proved.closed_loop}"
    yield from (f"Assumed: {line}" for line in proved.assumptions)
    for line in proved.not_proved:
        yield line if line.startswith("NOT ") else f"Not proved: {line}"
