"""Case files: TOML in, validated and frozen data out, in per unit, Hz and seconds."""

from freqguard.case.data import (
    Battery,
    Case,
    Fleet,
    Grid,
    Mode,
    Network,
    Reduced,
    Safety,
    Source,
    StateSpace,
    Supervisor,
    Synthesis,
)
from freqguard.case.equations import Equations
from freqguard.case.examples import example_names, example_path, write_example
from freqguard.case.ranges import Range
from freqguard.case.reading import case_from_table, load_case
from freqguard.case.turbine import Type3
from freqguard.case.type4 import Type4
from freqguard.case.writing import case_to_table

__all__ = [
    "Battery",
    "Case",
    "Equations",
    "Fleet",
    "Grid",
    "Mode",
    "Network",
    "Range",
    "Reduced",
    "Safety",
    "Source",
    "StateSpace",
    "Supervisor",
    "Synthesis",
    "Type3",
    "Type4",
    "case_from_table",
    "case_to_table",
    "example_names",
    "example_path",
    "load_case",
    "write_example",
]
