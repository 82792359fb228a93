"""From a problem file's table to a `Problem`, with an error that names the key for each fault."""

import math
import os
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from flint import fmpq

from freqguard.case.names import check_name
from freqguard.errors import InputError
from freqguard.files.text import read_toml
from freqguard.problem.expressions import (
    MAX_DEGREE,
    parse_inequalities,
    parse_number,
    parse_polynomial,
)
from freqguard.problem.schema import FORMAT, Disturbance, Problem, Rate, Set
from freqguard.proof.algebra import Polynomial

MAX_STATES = 20
MAX_DISTURBANCES = 6
MAX_INEQUALITIES = 40  # in one set
MAX_PARTS = 40  # in one union
MAX_NAME_LENGTH = 40

_REQUIRED = ("name", "states", "dynamics", "unsafe")
_KEYS = (*_REQUIRED, "format", "initial", "domain", "max_degree", "grow", "disturbances")


def load_problem(path: str | os.PathLike[str]) -> Problem:
    return problem_from_table(read_toml(Path(path)), os.fspath(path))


def problem_from_table(table: Mapping[str, Any], origin: str) -> Problem:
    """`origin` starts each error message."""
    _check_keys(table, origin)
    check_name(table["name"], f"{origin}: name")
    states = tuple(_list(table["states"], f"{origin}: states", MAX_STATES))
    if not states:
        raise InputError(f"{origin}: states: name at least one state")
    for state in states:
        _check_symbol(state, f"{origin}: states")
    disturbances = _disturbances(table.get("disturbances", {}), f"{origin}: disturbances")
    names = (*states, *(disturbance.name for disturbance in disturbances))
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{origin}: states: the name {name!r} is used twice")
    grow = table.get("grow", False)
    if not isinstance(grow, bool):
        raise InputError(f"{origin}: grow: expected true or false, without quotes")
    problem = Problem(
        name=table["name"],
        states=states,
        dynamics=_dynamics(table["dynamics"], states, names, f"{origin}: dynamics"),
        initial=_union(table.get("initial", []), states, f"{origin}: initial"),
        unsafe=_union(table["unsafe"], states, f"{origin}: unsafe"),
        domain=_set(table.get("domain", []), states, f"{origin}: domain"),
        disturbances=disturbances,
        max_degree=_max_degree(table.get("max_degree"), f"{origin}: max_degree"),
        grow=grow,
        origin=origin,
    )
    if not problem.unsafe:
        raise InputError(f"{origin}: unsafe: give at least one expression")
    if not problem.initial and not grow:
        raise InputError(f"{origin}: initial: give at least one expression, or set grow = true")
    return problem


def _check_keys(table: Mapping[str, Any], origin: str) -> None:
    version = table.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise InputError(f"{origin}: format: this freqguard reads format {FORMAT} only")
    if "grid" in table or "modes" in table:
        raise InputError(f"{origin}: this is a case file, not a problem file; use 'generate'")
    for key in table:
        if key not in _KEYS:
            near = get_close_matches(key.lower()[:40], _KEYS, n=1)
            hint = f"did you mean {near[0]!r}?" if near else f"known: {', '.join(_KEYS)}"
            raise InputError(f"{origin}: unknown key {key[:40]!r}; {hint}")
    inner = table.get("disturbances")
    for key in inner if isinstance(inner, Mapping) else ():
        if key in _KEYS:
            raise InputError(f"{origin}: disturbances.{key}: move this key above [disturbances]")
    for key in _REQUIRED:
        if key not in table:
            raise InputError(f"{origin}: the key {key!r} is missing")


def _check_symbol(name: object, place: str) -> None:
    if not isinstance(name, str):
        raise InputError(f"{place}: expected names in quotes")
    plain = name.isidentifier() and all(letter.isalnum() or letter == "_" for letter in name)
    if not plain or len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f"{place}: {name[: 2 * MAX_NAME_LENGTH]!r} cannot be a name; use up to "
            f"{MAX_NAME_LENGTH} letters, digits and underscores, with no digit first"
        )


def _list(value: object, place: str, limit: int) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        raise InputError(f'{place}: expected a list, such as ["x1", "x2"]')
    if len(value) > limit:
        raise InputError(f"{place}: {len(value)} entries are more than the limit of {limit}")
    return value


def _text(value: object, place: str) -> str:
    """A number stands for the decimal it was written as, not for the nearest binary float."""
    if isinstance(value, str):
        return value
    if type(value) in (int, float) and isinstance(value, int | float) and abs(value) < 1e300:
        return repr(value)
    finite = "finite " if isinstance(value, float) and not math.isfinite(value) else ""
    raise InputError(f"{place}: expected an expression in quotes, or a {finite}number")


def _dynamics(
    value: object, states: Sequence[str], names: Sequence[str], place: str
) -> tuple[Rate, ...]:
    entries = _list(value, place, MAX_STATES)
    if len(entries) != len(states):
        counts = f"{len(states)} in all, not {len(entries)}"
        raise InputError(f"{place}: give one expression for each state: {counts}")
    rates = []
    for number, entry in enumerate(entries, 1):
        text = _text(entry, f"{place}, entry {number}")
        rates.append(Rate(text, parse_polynomial(text, names, f"{place}, entry {number}")))
    return tuple(rates)


def _union(value: object, states: Sequence[str], place: str) -> tuple[Set, ...]:
    entries = _list(value, place, MAX_PARTS)
    nested = [isinstance(entry, list | tuple) for entry in entries]
    if not any(nested):
        return (_set(entries, states, place),) if entries else ()
    if not all(nested) or not all(entries):
        raise InputError(f"{place}: for a union, give a list of lists, none of them empty")
    return tuple(_set(part, states, f"{place}, set {n}") for n, part in enumerate(entries, 1))


def _set(value: object, states: Sequence[str], place: str) -> Set:
    texts: list[str] = []
    sides: list[Polynomial] = []
    for number, entry in enumerate(_list(value, place, MAX_INEQUALITIES), 1):
        texts.append(_text(entry, f"{place}, entry {number}"))
        sides.extend(parse_inequalities(texts[-1], states, f"{place}, entry {number}"))
        if len(sides) > MAX_INEQUALITIES:
            raise InputError(f"{place}: more than the limit of {MAX_INEQUALITIES} inequalities")
    return Set(tuple(texts), tuple(sides))


def _disturbances(value: object, place: str) -> tuple[Disturbance, ...]:
    if not isinstance(value, Mapping):
        raise InputError(f"{place}: expected a table of ranges, such as d = [0.9, 1.1]")
    if len(value) > MAX_DISTURBANCES:
        raise InputError(f"{place}: {len(value)} are more than the limit of {MAX_DISTURBANCES}")
    for name in value:
        _check_symbol(name, place)
    return tuple(
        Disturbance(name, _range(value[name], f"{place}.{name}")) for name in sorted(value)
    )


def _range(value: object, place: str) -> tuple[fmpq, fmpq]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise InputError(f"{place}: expected the lowest and highest value, such as [0.9, 1.1]")
    low, high = (parse_number(_text(end, place), place) for end in value)
    if low > high:
        raise InputError(f"{place}: the range is empty; give the lowest value first")
    return low, high


def _max_degree(value: object, place: str) -> int | None:
    if value is None or (type(value) is int and 1 <= value <= MAX_DEGREE):
        return value
    raise InputError(f"{place}: expected a whole number from 1 to the limit of {MAX_DEGREE}")
