"""The flags that shape a table of results, for `analyze` and `export`."""

import functools
from collections.abc import Callable
from typing import Any

import click

from harmonicd.storage.tables.output import TableOptions


def table_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, and pass them on as one argument, `table`."""

    @click.option(
        "--channel",
        multiple=True,
        metavar="NAME",
        help="Take only this channel or phase, such as I1 or total. Repeatable.",
    )
    @click.option(
        "--quantity",
        multiple=True,
        metavar="NAME",
        help="Write only this quantity, such as rms, thd_percent or subgroup. Repeatable.",
    )
    @click.option(
        "--wide",
        is_flag=True,
        help="Write CSV for a spreadsheet: a row for each record, not for each value.",
    )
    @click.option(
        "--unflagged",
        is_flag=True,
        help="Write each aggregate from its unflagged windows only.",
    )
    @functools.wraps(function)
    def with_table(**flags: Any) -> Any:
        values = [flags.pop(name) for name in ("channel", "quantity", "wide", "unflagged")]
        return function(table=TableOptions(*values), **flags)

    return with_table
