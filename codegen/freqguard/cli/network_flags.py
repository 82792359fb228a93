"""The flags that `derive` and `simulate` share, most of them keys of [network]."""

import argparse

NETWORK_FLAGS = ("dynamics", "trip", "bus", "loads", "meter", "turbine", "accept_replaced")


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
    add(
        "--meter",
        choices=("centre", "bus", "pll"),
        help="what the supervisor reads: the centre of inertia, the default, or the fleet's bus",
    )
    add("--turbine", metavar="NAME", help="drive this WECC turbine of the network's own")
    add(
        "--accept-replaced",
        action="store_true",
        default=None,
        help="go on though a governor is read as another model, or the network differs otherwise",
    )
