"""Which encoding a text file is in, and its lines as blocks of UTF-8."""

import codecs
import re
from collections.abc import Generator

from freqguard.errors import InputError
from freqguard.screening.formats.sources import Stream

MAX_LINE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """The encoding of a file that starts with `head`.

    Digits and separators are the same in every code page, so a wrong guess among those
    changes at most how a column's name is spelled.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:4096:2], head[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) * 0.8 and low.count(0) < len(low) * 0.05:
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    if text.count("\ufffd") * 2 <= len(re.findall(r"[^\x00-\x7f]", text)):
        return "utf-8"
    if not re.search(rb"[\x80-\xff]{4}", head):
        return "cp1252"  # accents among Latin letters
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in head.splitlines() if not line.isascii())
    guess = from_bytes(words[:16384], cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    keeps_digits = guess and b"0,\n".decode(guess.encoding, "replace") == "0,\n"
    return guess.encoding if guess and keeps_digits else "cp1252"


def line_blocks(stream: Stream, encoding: str, size: int) -> Generator[bytes, None, None]:
    """Whole lines as UTF-8, ended by line feeds; the file's last line is left as it ends."""
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    as_stored = encoding in ("utf-8", "utf-8-sig")
    rest = b""
    while data := stream.read(size):
        data = rest + (data if as_stored else decoder.decode(data).encode())
        if b"\xef" in data:  # a logger that appends, or files joined, mark more rows than the first
            data = data.replace(codecs.BOM_UTF8, b"")
        if b"\r" in data and data.count(b"\r") != data.count(b"\r\n") + data.endswith(b"\r"):
            data = re.sub(rb"\r+\n|\r(?!\Z)", b"\n", data)
        _check_lines(data)
        end = data.rfind(b"\n") + 1
        block, rest = data[:end], data[end:]
        if block:
            yield block
    if rest := rest.rstrip(b"\x1a\0"):
        yield rest


def _check_lines(data: bytes) -> None:
    start = 0
    while len(data) - start > MAX_LINE:
        start = data.rfind(b"\n", start, start + MAX_LINE + 1) + 1
        if not start:
            raise InputError(f"a line is longer than {MAX_LINE >> 20} MiB, the limit for one row")
