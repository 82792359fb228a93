"""What a page says, apart from how it is laid out. Every string here is plain text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from freqguard.reporting.palette import Pen

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Curve:
    """An area is one or more closed outlines, with NaN between them."""

    name: str
    x: np.ndarray
    y: np.ndarray
    pen: Pen
    kind: Literal["line", "steps", "area", "points"] = "line"


@dataclass(frozen=True)
class Rule:
    """A straight line across a panel, on which one coordinate is `value`."""

    name: str
    axis: Literal["x", "y"]
    value: float
    pen: Pen


@dataclass(frozen=True)
class Shade:
    """A stretch of the x axis."""

    name: str
    span: Range
    pen: Pen


Mark = Curve | Rule | Shade


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    marks: tuple[Mark, ...]
    x_range: Range | None = None
    y_range: Range | None = None
    y_ticks: tuple[str, ...] = ()  # words in place of the numbers 1, 2, ...


@dataclass(frozen=True)
class Figure:
    """Panels that share a legend. A view's key holds one choice for each of the controls."""

    key: str
    title: str
    caption: str  # what to see in it
    views: Mapping[tuple[str, ...], tuple[Panel, ...]]
    controls: tuple[str, ...] = ()
    layout: Literal["pairs", "small", "single"] = "pairs"

    def choices(self, control: int) -> list[str]:
        return list(dict.fromkeys(key[control] for key in self.views))


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    note: str = ""
    words: int = 1  # how many columns, from the left, hold words rather than figures


@dataclass(frozen=True)
class Items:
    title: str
    lines: tuple[str, ...]


Block = str | Items | Table | Figure


@dataclass(frozen=True)
class Section:
    key: str
    title: str
    blocks: tuple[Block, ...]


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "caution", "bad"]
    headline: str
    lines: tuple[str, ...]


@dataclass(frozen=True)
class Page:
    name: str
    verdict: Verdict
    sections: tuple[Section, ...]
    certificate_sha256: str | None  # None for a parameter study, which proves nothing
    kind: str = ""  # shown above the name, if it is neither a safety report nor a study
    lead: Figure | None = None  # shown with the verdict

    @property
    def figures(self) -> list[Figure]:
        blocks = (self.lead, *(block for section in self.sections for block in section.blocks))
        return [block for block in blocks if isinstance(block, Figure)]
