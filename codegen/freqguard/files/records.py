"""Frozen dataclasses to and from JSON, guided by their annotations."""

import dataclasses
import json
import math
import types
import typing
from collections import Counter
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar

from freqguard.errors import InputError

Record = TypeVar("Record")
MAX_BYTES = 256 * 2**20


class Leaf(typing.NamedTuple):
    """How a type that JSON lacks is written and read. `read` raises ValueError or TypeError."""

    write: Callable[[Any], object]
    read: Callable[[Any], object]


Leaves = Mapping[type, Leaf]
_NO_LEAVES: Leaves = {}


class _Misfit(Exception):
    def __init__(self, cause: str) -> None:
        self.cause, self.place = cause, ""

    def error(self, origin: str) -> InputError:
        place = self.place.lstrip(".")
        where = place if place.isprintable() else ascii(place)
        return InputError(": ".join(filter(None, (origin, where[:200], self.cause))))


def dump(record: object, version: int, leaves: Leaves = _NO_LEAVES) -> str:
    return _lay_out({"format": version, **plain(record, leaves)}, "") + "\n"


def plain(value: Any, leaves: Leaves = _NO_LEAVES) -> Any:
    if type(value) in leaves:
        return leaves[type(value)].write(value)
    if dataclasses.is_dataclass(value):
        # An optional field is left out while it is empty, so older records keep their bytes.
        pairs = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        value = {f.name: item for f, item in pairs if not f.metadata.get("optional") or item}
    if isinstance(value, Mapping):
        return {key: plain(item, leaves) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item, leaves) for item in value]
    return value


def _lay_out(value: Any, indent: str) -> str:
    """Indented JSON with each row of numbers on one line."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        items = [f"{inner}{json.dumps(k)}: {_lay_out(v, inner)}" for k, v in value.items()]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _lay_out(v, inner) for v in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def load(path: Path, kind: type[Record], version: int, leaves: Leaves = _NO_LEAVES) -> Record:
    what = f"a freqguard {kind.__name__.lower()}"
    return build(read_document(path, version, what), kind, f"{path}: not {what}", leaves)


def read_document(path: Path, version: int, what: str) -> dict[str, Any]:
    """The JSON object, less its format number."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not {what}: it is not a file")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB, the limit for {what}")
        document = json.loads(path.read_bytes(), object_pairs_hook=_object)
        _require_finite(document)
    except _Misfit as misfit:
        raise misfit.error(f"{path}: not {what}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        cause = f"not valid JSON ({error.msg}); it may be cut short"
        raise InputError(f"{path}, line {error.lineno}: {cause}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: not {what}: it is not JSON text") from None
    found = document.pop("format", None) if isinstance(document, dict) else None
    if type(found) is not int:
        raise InputError(f"{path}: not {what}: it has no format number")
    if found != version:
        raise InputError(f"{path}: format {found} is not known to this freqguard, which reads "
                         f"format {version}; upgrade freqguard")  # fmt: skip
    return document


def _require_finite(value: Any) -> None:
    """Python's JSON reader takes NaN and Infinity, and reads 1e999 as the second."""
    if isinstance(value, float):
        _expect(math.isfinite(value), f"a finite number, not {json.dumps(value)}")
    elif isinstance(value, dict):
        for key, item in value.items():
            _at(f".{key}", _require_finite, item)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _at(f"[{index}]", _require_finite, item)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A person would read the first of two equal keys, and Python the last."""
    if len(found := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise _Misfit(f"the key {key[:80]!r} is given twice")
    return found


def build(document: object, kind: type[Record], origin: str, leaves: Leaves = _NO_LEAVES) -> Record:
    try:
        return typing.cast(Record, _build(document, kind, leaves))
    except _Misfit as misfit:
        raise misfit.error(origin) from None


def _build(value: Any, kind: Any, leaves: Leaves) -> Any:
    if kind in leaves:
        try:
            return leaves[kind].read(value)
        except (ValueError, TypeError) as error:
            raise _Misfit(str(error)) from None
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if origin in (types.UnionType, typing.Union):
        if value is None and type(None) in arguments:
            return None
        return _build(value, _member(value, arguments), leaves)
    if origin is Literal:
        _expect(value in arguments, f"one of {', '.join(map(str, arguments))}")
        return value
    if origin is tuple:
        _expect(isinstance(value, list), "a list")
        kinds = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        _expect(len(value) == len(kinds), f"{len(kinds)} items")
        return tuple(_at(f"[{i}]", _build, item, kinds[i], leaves) for i, item in enumerate(value))
    if origin is Mapping:
        _expect(isinstance(value, dict), "an object")
        return {
            key: _at(f".{key}", _build, item, arguments[1], leaves) for key, item in value.items()
        }
    if dataclasses.is_dataclass(kind):
        return _build_record(value, kind, leaves)
    if kind is float:
        _expect(type(value) in (int, float) and abs(value) < 1e308, "a finite number")
        return float(value)
    _expect(type(value) is kind, kind.__name__)
    return value


def _member(value: Any, kinds: tuple[Any, ...]) -> Any:
    """Records carry no tag, so among several the one that shares the most keys is meant."""
    if not isinstance(value, dict):
        return kinds[0]
    return max(kinds, key=lambda kind: len(value.keys() & getattr(kind, "__annotations__", {})))


def _build_record(value: Any, kind: Any, leaves: Leaves) -> Any:
    _expect(isinstance(value, dict), "an object")
    hints = _hints(kind)
    if unknown := sorted(value.keys() - hints.keys()):
        raise _Misfit(f"unknown key {unknown[0]!r}")
    for field in dataclasses.fields(kind):
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and field.name not in value:
            raise _Misfit(f"the key {field.name!r} is missing")
    return kind(
        **{key: _at(f".{key}", _build, item, hints[key], leaves) for key, item in value.items()}
    )


_hints = cache(typing.get_type_hints)


def _at(place: str, read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except _Misfit as misfit:
        misfit.place = place + misfit.place
        raise


def _expect(holds: bool, what: str) -> None:
    if not holds:
        raise _Misfit(f"expected {what}")
