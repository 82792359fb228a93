"""Fits generated C into the width of a page, as a person would."""

import re
import textwrap
from collections.abc import Iterator

from freqguard.emit.literals import WIDTH

_BLOCK_COMMENT = re.compile(r"^( *)/\* ((?:(?!\*/).)*?)\s*\*/$", re.MULTILINE | re.DOTALL)
_TRAILING_COMMENT = re.compile(r"^( *)(\S.*?) (/\* .* \*/)$", re.MULTILINE)
# Where a line may break, and at what cost; each level of brackets adds 1.
_BREAKS = (
    (re.compile(r"(?<=[,;]) "), 0.0),
    (re.compile(r" (?=[?:] )"), 0.1),
    (re.compile(r" (?=(\|\||&&) )"), 0.2),
    (re.compile(r" (?=(==|!=|<=?|>=?|[-+|&]) )"), 0.3),
    (re.compile(r" (?=[*/%] )"), 0.4),
    (re.compile(r"(?<=[^=!<>]=) "), 1.5),
    (re.compile(r"(?<=\w\()"), 3.0),
    (re.compile(r"(?<=\w) (?=\w+\()"), 6.0),
)


def fit(source: str) -> str:
    """Lines that fit are left alone. The code may hold no string, but in a directive."""
    source = _TRAILING_COMMENT.sub(_lift, source)
    lines = _BLOCK_COMMENT.sub(_refill, source).split("\n")
    return "\n".join(part for line in lines for part in _fit_line(line))


def fold(line: str) -> Iterator[str]:
    """Break code at its loosest joints, and line the rest up within its brackets."""
    indent = len(line) - len(line.lstrip())
    opened: list[int] = []  # the column after each bracket that is still open
    while len(line) > WIDTH:
        joints = [
            (len(_still_open(opened, line[: joint.start()])) + cost, -joint.start())
            for pattern, cost in _BREAKS
            for joint in pattern.finditer(line, len(line) - len(line.lstrip()) + 1, WIDTH + 4)
            if joint.start() <= WIDTH
        ]
        if not joints:
            break
        at = -min(joints)[1]
        head, rest = line[:at], line[at:].lstrip()
        opened = _still_open(opened, head)
        if opened and (opened[-1] == at or opened[-1] > WIDTH // 2):
            opened[-1] = indent + 8
        yield head
        line = " " * (opened[-1] if opened else indent + (0 if head[-1] == "," else 4)) + rest
    yield line


def _fit_line(line: str) -> Iterator[str]:
    if len(line) > WIDTH and line.startswith("#"):
        parts = textwrap.wrap(line, WIDTH - 2, subsequent_indent="    ", break_on_hyphens=False)
        yield " \\\n".join(parts)
    else:
        yield from fold(line)


def _still_open(opened: list[int], text: str) -> list[int]:
    opened = list(opened)
    for bracket in re.finditer(r"([(\[{])|[)\]}]", text):
        opened = [*opened, bracket.end()] if bracket[1] else opened[:-1]
    return opened


def _lift(line: re.Match[str]) -> str:
    indent, code, comment = line.groups()
    return line[0] if len(line[0]) <= WIDTH else f"{indent}{comment}\n{indent}{code}"


def _refill(comment: re.Match[str]) -> str:
    if max(map(len, comment[0].splitlines())) <= WIDTH:
        return comment[0]
    indent, star = comment[1], f"{comment[1]} * "
    paragraphs = re.sub(r"\n *\* ?", "\n", comment[2]).split("\n\n")
    filled = f"\n{indent} *\n".join(
        textwrap.fill(
            paragraph,
            WIDTH - len(" */"),
            initial_indent=star,
            subsequent_indent=star,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for paragraph in paragraphs
    )
    return f"{indent}/* {filled.removeprefix(star)} */"
