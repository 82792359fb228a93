"""Names from a user's file that become part of C and Python identifiers."""

import re

from freqguard.case.section import shortened
from freqguard.errors import InputError

MAX_LENGTH = 40
# C++ reserves double underscores, which a trailing one would make once a suffix is joined on.
_IDENTIFIER = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")
# Units are printed in comments of generated code.
_UNIT = re.compile(r"[A-Za-z0-9%][A-Za-z0-9 %./^-]{0,15}")
_KEYWORD = re.compile(
    "auto|bool|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|"
    "if|inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|"
    "typedef|union|unsigned|void|volatile|while"
)


def check_name(name: object, place: str) -> str:
    """Return `name` if it can prefix C symbols. `place` opens the message, as 'a.toml: name'."""
    if not isinstance(name, str):
        raise InputError(f'{place}: expected text in quotes, such as "my_grid"')
    if len(name) > MAX_LENGTH:
        raise InputError(f"{place}: has {len(name)} characters; the limit is {MAX_LENGTH}")
    if _KEYWORD.fullmatch(name):
        raise InputError(f"{place}: {name!r} is a keyword of C, not an identifier; choose another")
    if not _IDENTIFIER.fullmatch(name):
        tidy = "_".join(re.findall(r"[A-Za-z0-9]+", name))
        example = tidy if tidy[:1].isalpha() and not _KEYWORD.fullmatch(tidy) else "my_grid"
        raise InputError(
            f"{place}: {name!r} cannot be used as a C identifier; start with a letter, then use "
            f'ASCII letters, digits and single underscores between them, as in "{example}"'
        )
    return name


def check_unit(unit: object, place: str) -> str:
    if not isinstance(unit, str) or not _UNIT.fullmatch(unit):
        raise InputError(f'{place}: {shortened(unit)} is no short ASCII unit, such as "rad/s"')
    return unit
