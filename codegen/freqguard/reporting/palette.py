"""Okabe and Ito's colours, for colour-blind readers. Dashes repeat each distinction for print."""

from typing import Literal, NamedTuple

Dash = Literal["solid", "dash", "dot", "dashdot"]


class Pen(NamedTuple):
    colour: str
    dash: Dash = "solid"
    width: float = 1.8
    fill: float = 0.0  # the opacity of an area or a shade
    covers: bool = False  # whether it hides what is under it, so that two colours do not mix


BLACK, GREY = "#000000", "#6b6b6b"
ORANGE, SKY, GREEN = "#e69f00", "#56b4e9", "#009e73"
BLUE, VERMILION, PURPLE = "#0072b2", "#d55e00", "#cc79a7"

LIMIT = Pen(VERMILION, "dash", 1.6)
ZERO = Pen(GREY, width=1)
UNSUPPORTED = Pen(BLACK, "dot")
DEADBAND = Pen(ORANGE, "dashdot")
WIDEST = Pen(GREEN, "dash")
MAIN = Pen(BLUE, width=2.4)
PROVED = Pen(BLUE, width=1.4, fill=0.26, covers=True)
EXACT = Pen(ORANGE, width=1.4, fill=0.28)
EXACT_EDGE = Pen(ORANGE, "dash")
WINDOW = Pen(SKY, width=0, fill=0.28)
INITIAL = Pen(GREEN, width=1.4, fill=0.45)
UNSAFE = Pen(BLACK, "dash", 1.4, 0.35)
PATH = Pen(BLACK, width=1.1)

_COLOURS = (BLACK, ORANGE, GREEN, PURPLE, BLUE, SKY)
_DASHES: tuple[Dash, ...] = ("dot", "dashdot", "solid", "dash", "solid")


def series(index: int) -> Pen:
    """The pen for one of many like things, such as modes, from 0."""
    return Pen(_COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)])
