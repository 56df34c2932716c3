"""`--include`: further record types for a command's output."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


def include_option(*types: str) -> Callable[[_Command], _Command]:
    """Add the flag to a command, which receives `include` as a tuple of topics."""
    return click.option(
        "--include",
        multiple=True,
        type=click.Choice(types),
        help="Also output the records of this type. Repeatable.",
    )
