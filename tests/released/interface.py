"""Lists what the importable freqguard offers, one name a line.

interface.txt is this script's output under version 0.2.0, which has every name of 0.1.0:
`python interface.py FOLDER`, where FOLDER holds that version's four_bus_paper.
"""

import ast
import dataclasses
import inspect
import re
import sys
import typing
from pathlib import Path

import freqguard
from freqguard.cli import build_parser


def flags():
    (commands,) = (action for action in build_parser()._actions if action.choices)
    for command, parser in commands.choices.items():
        places = [action for action in parser._actions if not action.option_strings]
        yield from (f"freqguard {command} {n} {place.dest}" for n, place in enumerate(places, 1))
        for action in parser._actions:
            for flag in action.option_strings:
                yield f"freqguard {command} {flag}"
                yield from (f"freqguard {command} {flag} {each}" for each in action.choices or ())


def functions():
    for name in freqguard.__all__:
        yield name
        if inspect.isclass(function := getattr(freqguard, name)):
            yield from (f"{name} is {base.__name__}" for base in function.__mro__[1:-2])
            continue
        for n, each in enumerate(inspect.signature(function).parameters.values(), 1):
            if each.kind is not each.KEYWORD_ONLY:
                yield f"{name}({n}: {each.name})"
            yield f"{name}({each.name})"
            if each.default is not each.empty:
                yield f"{name}({each.name}=...)"
        yield from _members(f"{name}()", typing.get_type_hints(function)["return"])


def _members(path, kind):
    """Fields that are shown are also the keys of --json."""
    for inner in typing.get_args(kind):
        yield from _members(path, inner)
    if not getattr(kind, "__module__", "").startswith("freqguard") or not inspect.isclass(kind):
        return
    hints = typing.get_type_hints(kind)
    own = (base for base in kind.__mro__ if base.__module__.startswith("freqguard"))
    names = {*hints, *(name for base in own for name in vars(base))}
    yield from (f"{path}.{name}" for name in names if name[0] != "_" or name == "__bool__")
    if dataclasses.is_dataclass(kind):
        yield from (f"{path}.{each.name} in JSON" for each in dataclasses.fields(kind) if each.repr)
    for name, hint in hints.items():
        if name[0] != "_":
            yield from _members(f"{path}.{name}", hint)


def generated(folder):
    yield from (f"file {path.name}" for path in folder.iterdir() if path.is_file())
    for header in ("guards.h", "supervisor.h"):
        text = re.sub(r"(?s)/\*.*?\*/", "", (folder / header).read_text())
        yield from (f"C {name}" for name in re.findall(r"four_bus_paper_\w+\b(?<!_H)", text))
        for flag in re.findall(
            r"#define (\w+ (?:1|2|4|8|16|32|64|128))\b", text.partition("ROTOR_HZ")[2]
        ):
            yield f"C {flag}"
    for module in ("guards", "supervisor"):
        for node in ast.parse((folder / f"{module}.py").read_text()).body:
            match node:
                case ast.Assign([ast.Name("__all__")], value):
                    yield from (f"{module}.{name}" for name in ast.literal_eval(value))
                case ast.Assign([ast.Name(name)]) if module == "guards" and name[0] != "_":
                    yield f"guards.{name}"
                case ast.FunctionDef(name, arguments) if module == "guards" and name[0] != "_":
                    yield f"guards.{name}({ast.unparse(arguments)})"
                case ast.ClassDef("Supervisor"):
                    for method in node.body:
                        if isinstance(method, ast.FunctionDef) and method.name[0] != "_":
                            yield f"Supervisor.{method.name}"
                            for n, argument in enumerate(method.args.args[1:], 1):
                                yield f"Supervisor.{method.name}({n}: {argument.arg})"


def offered(folder):
    return {*flags(), *functions(), *generated(folder)}


if __name__ == "__main__":
    print("\n".join(sorted(offered(Path(sys.argv[1])))))
