"""PSS/E's free format: fields apart by commas or blanks, up to a slash."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from freqguard.errors import InputError

_TYPOGRAPHY = str.maketrans("‘’“”−–", "''\"\"--", "\u200b\ufeff")
_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]*))\s*([,/]?)""")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Record:
    file: str
    line: int
    fields: tuple[str, ...]
    has_slash: bool = False
    names: tuple[str, ...] = ()

    def named(self, names: str) -> "Record":
        return replace(self, names=tuple(names.split()))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}, line {self.line}: {cause}")

    def text(self, name: str, default: str = "") -> str:
        """The default also stands for a field that this version of the format lacks."""
        return dict(zip(self.names, self.fields, strict=False)).get(name) or default

    def number(self, name: str, default: float | None = None) -> float:
        if not (text := self.text(name)):
            if default is None:
                raise self.error(f"{name} is missing")
            return default
        if not _NUMBER.fullmatch(text) or math.isinf(value := float(re.sub("[dD]", "e", text))):
            raise self.error(f"{name} must be a number, not {text[:40]!r}")
        return value

    def positive(self, name: str, default: float | None = None) -> float:
        if (value := self.number(name, default)) <= 0:
            raise self.error(f"{name} must be positive, not {value:g}")
        return value

    def integer(self, name: str, default: int | None = None, among: Sequence[int] = ()) -> int:
        value = self.number(name, default)
        if value % 1 or (among and value not in among):
            wanted = f"one of {', '.join(map(str, among))}" if among else "a whole number"
            raise self.error(f"{name} must be {wanted}, not {value:g}")
        return int(value)

    def is_on(self, name: str = "STAT") -> bool:
        return bool(self.integer(name, 1, (0, 1)))

    def complex(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real, 0), self.number(imaginary, 0))


def lines_of(text: str, file: str) -> Iterator[Record]:
    """One for each line but the `@!` comments. An empty line has no fields."""
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if re.search(r"[\x00-\x08\x0e-\x1f]", line):
            raise InputError(f"{file}, line {number}: holds a control character")
        if not line.lstrip().startswith("@!"):
            yield Record(file, number, *_split(line))


def _split(line: str) -> tuple[tuple[str, ...], bool]:
    fields, end = [], ""
    for found in _FIELD.finditer(line):
        *forms, end = found.groups("")
        fields.append("".join(forms).strip())
        if end == "/":
            break
    while fields and not fields[-1]:
        fields.pop()
    return tuple(fields), end == "/"
