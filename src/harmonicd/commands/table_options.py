"""The flags that choose the rows of a results table, for `analyze` and `export`."""

from collections.abc import Callable
from typing import Any

import click


def table_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, which gets them as `channels` and `quantities`."""
    channel = click.option(
        "--channel",
        "channels",
        multiple=True,
        metavar="NAME",
        help="Write only this channel or phase, such as I1 or total. Repeatable.",
    )
    quantity = click.option(
        "--quantity",
        "quantities",
        multiple=True,
        metavar="NAME",
        help="Write only this quantity, such as rms, thd_percent or subgroup. Repeatable.",
    )
    return channel(quantity(function))
