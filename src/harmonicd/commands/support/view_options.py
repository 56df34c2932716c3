"""The flags that choose the views of `analyze --plot`."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from harmonicd.presentation.views import VIEWS, Views

_MOST_COLUMNS = 6


def _ranges(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> list[tuple[float, float]]:
    matches = [re.fullmatch(r"(\d{1,6}\.?\d*)[:-](\d{1,6}\.?\d*)", text) for text in texts]
    ranges_hz = [(float(match[1]), float(match[2])) for match in matches if match]
    if len(ranges_hz) < len(texts) or any(low >= high for low, high in ranges_hz):
        raise click.BadParameter("give the lower and the upper frequency in Hz, such as 0:500")
    return ranges_hz


def view_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, and pass them on as `views` and `beside`."""

    @click.option(
        "--view",
        "kinds",
        multiple=True,
        type=click.Choice(VIEWS),
        help="Make --plot draw this view in place of the overview. Repeatable.",
    )
    @click.option(
        "--range",
        "ranges_hz",
        multiple=True,
        metavar="LOW:HIGH",
        callback=_ranges,
        help="The frequencies of a view, in Hz. Repeatable.  "
        "[default: up to order 40, and the rest beside it]",
    )
    @click.option(
        "--linear", is_flag=True, help="Give a view a linear scale, not a logarithmic one."
    )
    @click.option("--percent", is_flag=True, help="Draw a view in per cent of the fundamental.")
    @click.option(
        "--speed",
        "speeds_hz",
        multiple=True,
        type=click.FloatRange(1, 1000),
        metavar="HZ",
        help="Show the lines at this fundamental. Repeatable.  [default: the longest held]",
    )
    @click.option(
        "--beside",
        multiple=True,
        type=click.Path(path_type=Path),
        metavar="FILE",
        help="For --view speeds: a recording at another speed. Repeatable.",
    )
    @functools.wraps(function)
    def with_views(kinds: tuple[str, ...], beside: tuple[Path, ...], **flags: Any) -> Any:
        style = {name: flags.pop(name) for name in ("ranges_hz", "speeds_hz", "linear", "percent")}
        views = Views(tuple(dict.fromkeys(kinds)), **style)
        if not kinds and any(style.values()):
            raise click.UsageError("--range, --speed, --linear and --percent need a --view")
        if beside and "speeds" not in kinds:
            raise click.UsageError("--beside needs --view speeds")
        if max(len(views.ranges_hz), len(views.speeds_hz), len(beside) + 1) > _MOST_COLUMNS:
            raise click.UsageError(f"at most {_MOST_COLUMNS} ranges or speeds fit side by side")
        return function(views=views, beside=beside, **flags)

    return with_views
