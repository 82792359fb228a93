"""The flags that `derive` and `simulate` share, one for each key of [network]."""

import argparse

NETWORK_FLAGS = ("dynamics", "trip", "bus", "loads")


def add_network_flags(group: "argparse._ActionsContainer") -> None:
    add = group.add_argument
    add("--dynamics", metavar="FILE", help="a PSS/E dyr file; default: the one named as the raw")
    add(
        "--trip",
        action="append",
        metavar="GENERATOR",
        help="may be repeated; default: the one that the network's file trips, or the largest",
    )
    add("--bus", help="where the wind fleet injects; default: that of the largest load")
    add(
        "--loads",
        choices=("constant_power", "as_given"),
        help="default: constant_power, under which a sag in voltage sheds no load",
    )
