"""The flags that say how to read a recording, for `screen` and `calibrate`."""

import argparse
from typing import Any


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading; each is detected unless given").add_argument
    add(
        "--column",
        action="append",
        default=[],
        help="a frequency column's name or number; repeatable",
    )
    add("--unit", help="hz, mhz, pu or rad/s; for a deviation, deviation-hz and so on")
    add(
        "--sample-period",
        type=float,
        metavar="S",
        help="seconds between rows, in place of their times",
    )
    add("--time-column", metavar="COLUMN", help="the name or number of the column of times")
    add("--date-order", metavar="dmy|mdy", help="for dates such as 01/02/2024")
    add("--encoding", help="of text files, such as cp1251")


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        "columns": arguments.column,
        "unit": arguments.unit,
        "sample_period_s": arguments.sample_period,
        "time_column": arguments.time_column,
        "date_order": arguments.date_order,
        "encoding": arguments.encoding,
    }
