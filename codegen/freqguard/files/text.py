"""Reading TOML as people save it: any common encoding or line ending, and typed punctuation."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from freqguard.errors import InputError

MAX_BYTES = 2**20

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of quotes, minus signs and spaces.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f\u2009", '"""\'\'--   ', "\u200b\ufeff")
_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma, and no thousands separator"),
    (r"[=\[,]\s*[-+]?\.\d|\d\.\s*(#|$)", "write a digit on each side of the point, as in 0.5"),
    (r"=\s*[-+]?[\d.]+\s*([a-df-z%]|\s[a-z])", "give the number alone; the key names its unit"),
    (r"=\s*[a-z_]", 'put text in quotes, as in "type3"'),
    (r"=\s*(#|$)", "the value is missing"),
    (r"^[^=\[#]+$", "a line that is no `key = value` must start with #"),
)


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    text = read_text(Path(path))
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = text.translate(_TYPOGRAPHY)
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}{_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: holds a list nested too deeply or a number too long") from None


def read_text(path: Path, kind: str = "TOML file") -> str:
    if path.is_dir():
        raise InputError(f"{path}: is a folder, where a {kind} is expected")
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES >> 20} MiB, the limit for a {kind}")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: not whole {error.encoding} text; save it as UTF-8") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: not a text file; a {kind} is expected")
    if not text.strip():
        raise InputError(f"{path}: is empty")
    return re.sub(r"\r+\n|\r", "\n", text) + "\n"


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:64]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError:
        # Keys and values are ASCII, so a wrong guess at the code page garbles only comments.
        return data.decode("cp1252", "replace")


def _explain(message: str, text: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)$", message)
    if not place:
        return f": not valid TOML: {message[:200]}"
    cause = message[: place.start()][:200]
    line = text.split("\n")[int(place[1]) - 1].strip()[:200]
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        hint = "each key and [table] may be given only once; repeated ones are [[modes]]"
    else:
        hint = next((hint for form, hint in _HINTS if re.search(form, line, re.I)), "")
    return f", line {place[1]}: not valid TOML ({cause}): {line[:80]!r}" + (hint and f"; {hint}")
