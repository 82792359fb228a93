"""Numbers and users' text, spelt for C, Python and Markdown."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, Literal

from freqguard.frozen_0_1_0.precision import FLOAT32
from freqguard.proof.algebra import rational

Target = Literal["float64", "float32", "python"]  # C double, C float, Python float
WIDTH = 100
_ASCII = str.maketrans(
    {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "±": "+/-", "→": "->"}
    | {"‖": "|", "²": "^2", "³": "^3", "’": "'", "‘": "'", "“": '"', "”": '"', "Δ": "d", "∈": "in"}
)


def literal(value: float, target: Target) -> str:
    """The text that reads back as `value`, or for float32 as the nearest float."""
    value = float(value)
    if not math.isfinite(value):
        raise ValueError(f"{value} has no literal")
    if target != "float32":
        return repr(value)
    text = f"{FLOAT32.round(rational(value)):.9g}"
    return text + ("f" if "." in text or "e" in text else ".0f")


def initialiser(values: Any, target: Target, indent: int = 0) -> str:
    """A nested sequence as a C initialiser or a Python list. Integers are written as reals."""
    if not isinstance(values, Iterable):
        return literal(values, target)
    opening, closing = "[]" if target == "python" else "{}"
    values = list(values)
    items = [initialiser(value, target, indent + 4) for value in values]
    if values and isinstance(values[0], Iterable):
        body = "\n".join(f"{' ' * (indent + 4)}{item}," for item in items)
    elif indent + len(line := ", ".join(items)) < WIDTH - 4:
        return opening + line + closing
    else:
        body = _fill(items, indent + 4)
    return f"{opening}\n{body}\n{' ' * indent}{closing}"


def literal_lines(values: Iterable[float], target: Target, indent: int = 4) -> str:
    """Indented lines of literals, each followed by a comma."""
    return _fill([literal(value, target) for value in values], indent)


def _fill(items: list[str], indent: int) -> str:
    count = max(1, (WIDTH + 4 - indent) // (max(map(len, items), default=0) + 2))
    rows = (items[start : start + count] for start in range(0, len(items), count))
    return "\n".join(" " * indent + ", ".join(row) + "," for row in rows)


def comment(text: object) -> str:
    """One line of ASCII that can end neither a C or Python comment nor a docstring."""
    line = "".join(map(_spelt, _one_line(text).translate(_ASCII)))
    line = line.replace("\\", "/").replace('"', "'")
    # A space between the two characters undoes comment marks and trigraphs.
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)


def python_string(text: str) -> str:
    return ascii(text)


def markdown(text: object) -> str:
    """One line that shows as written, in a paragraph or a table cell."""
    return re.sub(
        r"[\\`*\[\]<>|&~$#]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])", r"\\\g<0>", _one_line(text)
    )


def _one_line(text: object) -> str:
    # Controls, line separators, direction marks and lone surrogates, by number: the Unicode
    # tables differ between Python versions, and rendering must not.
    hidden = "[\x00-\x20\x7f-\xa0\u200b-\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]+"
    return re.sub(hidden, " ", str(text)).strip(" ")


def _spelt(character: str) -> str:
    if character.isascii():
        return character
    if "Α" <= character <= "Ρ" or "Σ" <= character <= "Ω" or "α" <= character <= "ω":
        word = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return word.title() if character <= "Ω" else word.lower()
    return f"<U+{ord(character):04X}>"
