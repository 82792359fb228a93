"""Breaks long lines of C. Templates cannot, as the case's name is part of every identifier."""

import re
import textwrap
from collections.abc import Iterator

from freqguard.emit.literals import WIDTH

_STRING = r'"(?:\\.|[^"\\])*"'
_OPAQUE = re.compile(rf"{_STRING}|'(?:\\.|[^'\\])*'|/\*.*?(?:\*/|$)")
_STRING_START = re.compile(r' *"(?:\\[0-7]{3}|\\\D|[^"\\])+')
# Where a line may end, best first.
_ENDS = (
    *("; ", "{ ", ", ", " = ", " ? ", " : ", " || ", " && "),
    *(" == ", " != ", " <= ", " >= ", " < ", " > ", " + ", " - ", " * ", " / ", "(", "[", " "),
)


def fit_columns(source: str) -> str:
    """The same program within WIDTH columns, unless one identifier is too long for that."""
    lines: list[str] = []
    in_comment = in_macro = False
    for line in source.split("\n"):
        lines += [line] if len(line) <= WIDTH else _broken(line, in_comment, in_macro)
        in_macro = line.endswith("\\")
        last = _OPAQUE.findall("/* " + line if in_comment else line)[-1:]
        in_comment = any(part.startswith("/*") and not part.endswith("*/") for part in last)
    return "\n".join(lines)


def _broken(line: str, in_comment: bool, in_macro: bool) -> list[str]:
    if in_comment:
        lead = line[: len(line) - len(line.lstrip(" *"))]
        return _prose(line[len(lead) :], lead, lead)
    indent = " " * (len(line) - len(line.lstrip()))
    continued, line = line.endswith("\\"), line.removesuffix("\\").rstrip()
    lines: list[str] = []
    last = [*_OPAQUE.finditer(line)][-1:]
    if last and last[0].end() == len(line) and last[0][0].startswith("/*"):
        remark, code = last[0][0], line[: last[0].start()].rstrip()
        if in_macro or (code and not remark.endswith("*/")):
            return [line + " \\" * continued]
        lines, line = _prose(remark, indent, indent + " * "), code
    if in_macro or line.lstrip().startswith("#"):
        lines.append(" \\\n".join(_code(line, indent, WIDTH - 2)) + " \\" * continued)
    elif line:
        lines += _code(line, indent, WIDTH)
    return lines


def _prose(text: str, first: str, later: str) -> list[str]:
    closing = " */" if text.endswith("*/") else ""
    lines = textwrap.wrap(
        text.removesuffix("*/"),
        WIDTH - len(closing),
        initial_indent=first,
        subsequent_indent=later,
        break_on_hyphens=False,
    )
    return [*lines[:-1], lines[-1] + closing]


def _code(line: str, indent: str, width: int) -> Iterator[str]:
    # A body that follows is indented by four, and should stand out from its heading.
    hanging = indent + " " * (8 if line.endswith("{") else 4)
    while len(line) > width:
        if end := _best_end(line, width):
            yield line[:end].rstrip()
            line = hanging + line[end:].lstrip()
        elif string := _STRING_START.match(line[: width - 1]):
            yield string[0] + '"'  # adjacent string literals are one
            line = hanging + '"' + line[string.end() :]
        else:
            break
    yield line


def _best_end(line: str, width: int) -> int:
    """After the last of the best marks that lie in the fewest brackets; 0 if there is none."""
    code = _OPAQUE.sub(lambda match: "_" * len(match[0]), line)
    # A macro's name and parameters stay together.
    start = re.match(r" *(#\s*define \w+(\([^)]*\))?)?", code)
    choices, depth = [], 0
    for end in range(start.end() + 1 if start else 1, min(width + 2, len(code))):
        depth += (code[end - 1] in "([") - (code[end - 1] in ")]")
        ranks = [rank for rank, mark in enumerate(_ENDS) if code.endswith(mark, 0, end)]
        if ranks and len(code[:end].rstrip()) <= width:
            poor = _ENDS[ranks[0]] == " " or code.endswith((" (", "((", "["), 0, end)
            choices.append((poor, depth, ranks[0], -end))
    return -min(choices)[-1] if choices else 0
