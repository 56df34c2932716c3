"""`--include`: record types besides those that a command gives anyway."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


def include_option(*types: str) -> Callable[[_Command], _Command]:
    """The command receives `include`, a tuple of topics."""
    return click.option(
        "--include",
        multiple=True,
        type=click.Choice(types),
        help="Also give the records of this type. Repeatable.",
    )
