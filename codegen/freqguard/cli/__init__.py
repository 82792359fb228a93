"""The command line: arguments, one call of the Python interface, then text or JSON.

Each command is a module with a docstring, `add_arguments(parser)` and `run(arguments)`.
Modules import the numerical libraries inside `run`, so that `--help` answers at once.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from freqguard.cli.outcome import Outcome, as_json
from freqguard.errors import FreqguardError, InputError
from freqguard.interrupts import interruptible

_COMMANDS = (
    "init",
    "calibrate",
    "model",
    "tune",
    "sweep",
    "generate",
    "verify",
    "upgrade",
    "simulate",
    "stress",
    "screen",
    "prove",
    "report",
    "export",
    "derive",
)
_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"freqguard {version('freqguard')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="freqguard",
        description="Proved frequency-support guards for wind turbines, as C and numba.",
        epilog="Exit status: 0 done; 1 no proof, a failed proof or a crossed limit; 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"freqguard.cli.{name}")
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON document")
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    try:
        return _answer(list(sys.argv[1:] if argv is None else argv))
    except KeyboardInterrupt:
        print("freqguard: interrupted", file=sys.stderr)
        return _INTERRUPTED


def _answer(words: list[str]) -> int:
    try:
        with interruptible():
            arguments = build_parser().parse_args(words or ["--help"])
            outcome: Outcome = arguments.run(arguments)
    except FreqguardError as error:
        print(f"freqguard: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
        outcome = Outcome({"error": str(error), "status": status}, "", status)
    _show(as_json(outcome.document) if "--json" in words else outcome.text)
    return outcome.status


def _show(text: str) -> None:
    if not text:
        return
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has left; keep the interpreter's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
