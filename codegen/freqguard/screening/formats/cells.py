"""What a cell of text holds, and numbers as people write them."""

import re
import unicodedata
from enum import Enum

import numpy as np
import polars as pl
from numpy.typing import NDArray

_NUMBER = re.compile(
    r"[-+(−]?(\d+([.,' ]\d{3})*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?[-)]? ?(m?hz|p\.?u\.?|m?s)?", re.I
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[- ]{_MONTH}[- ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?"
_TAIL = r"(?: ?[ap]m)?(?: ?(?:[a-z]{1,4}|[-+]\d\d(?::?\d\d)?))?"
_STAMP = re.compile(
    rf"(?:{DATE})(?:[T _]+{CLOCK}{_TAIL})?|(?:\d{{8}}[T _])?{CLOCK}{_TAIL}"
    rf"|\d{{8}}[T _]\d{{6}}(?:\.\d+)?{_TAIL}",
    re.I,
)
_NO_VALUE = re.compile(r"|n/?a|n\.a\.|[-+]?(nan|inf|infinity)|null|none|-+|\?+|#[\w/]+[!?]?", re.I)


class Cell(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    STAMP = "stamp"
    WORD = "word"


def visible(text: pl.Series) -> pl.Series:
    """The cells without look-alike forms, and without marks of byte order or of direction."""
    return text.str.normalize("NFKC").str.replace_all(r"\p{Cf}", "")


def tidy(text: str) -> str:
    """The text without padding, control characters and look-alike forms."""
    text = re.sub(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\u200b-\u200f\ufeff]", "", text)
    return " ".join(unicodedata.normalize("NFKC", text).split()).strip('"')


def kind_of(text: str) -> Cell:
    if len(text) > 64:
        return Cell.WORD
    if _NO_VALUE.fullmatch(text):
        return Cell.EMPTY
    if _NUMBER.fullmatch(text):
        return Cell.NUMBER
    return Cell.STAMP if _STAMP.fullmatch(text) else Cell.WORD


def numbers(column: pl.Series, thousands: bool = False) -> NDArray[np.float64]:
    """The column's values, NaN where a cell holds none.

    A point or a comma is the decimal mark. With `thousands`, for quantities that can be so
    large, it may group digits instead, where the other cells show that it does.
    """
    if column.dtype.is_numeric():
        return _finite(column.cast(pl.Float64))
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return np.full(len(column), np.nan)
    text = column.cast(pl.String)
    if thousands and (mark := _grouping_mark(text)):
        text = text.str.replace_all(mark, "", literal=True)
    values = text.cast(pl.Float64, strict=False)
    for rewrite in (_decimal_comma, _typed):
        if values.null_count() == text.null_count():
            break
        unread = (values.is_null() & text.is_not_null()).arg_true()
        values = values.scatter(unread, rewrite(text.gather(unread)).cast(pl.Float64, strict=False))
    return _finite(values)


def _finite(values: pl.Series) -> NDArray[np.float64]:
    array = values.to_numpy()
    infinite = np.isinf(array)
    return np.where(infinite, np.nan, array) if infinite.any() else array


def _decimal_comma(text: pl.Series) -> pl.Series:
    return text.str.strip_chars().str.replace(",", ".", literal=True)


def _typed(text: pl.Series) -> pl.Series:
    text = visible(text).str.replace_all("−", "-", literal=True)
    text = text.str.replace_all(r'(?i)^[\s"\x00]+|\s*(m?hz|p\.?u\.?|m?s)?[\s"\x00]*$', "")
    text = text.str.replace(r"^\((.+)\)$|^(.+)-$", "-${1}${2}")
    text = text.str.replace_all(r"(\d)[ '](\d{3})", "${1}${2}")
    # With both marks in one cell, the last is the decimal one.
    text = text.str.replace(r"^(-?\d{1,3})[.,](\d{3}[.,]\d+)$", "${1}${2}")
    return text.str.replace(",", ".", literal=True)


def _grouping_mark(text: pl.Series) -> str | None:
    """The mark of thousands, if cells like 1,234 carry on from cells in the hundreds."""
    for mark, decimal in ((",", r"\."), (".", ",")):
        marked = text.str.contains(mark, literal=True)
        grouped = rf"^\s*[-−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+({decimal}\d+)?\s*$"
        cells = text.filter(marked)
        if not marked.any() or not all(c.str.contains(grouped).all() for c in (cells[:99], cells)):
            continue
        others = np.abs(np.nan_to_num(numbers(text.filter(~marked))))
        if cells.str.contains(decimal).any() or others.max(initial=0) >= 500:
            return mark
    return None
