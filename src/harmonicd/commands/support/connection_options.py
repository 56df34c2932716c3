"""The flags that connect a command to a running daemon."""

import functools
from collections.abc import Callable
from typing import Any, Final

import click
from click.core import ParameterSource

from harmonicd.client import DEFAULT_CONTROL, DEFAULT_PUBLISH
from harmonicd.client.connection import Connection as Connection
from harmonicd.errors import HarmonicdError

CONNECTION_FLAGS: Final = ("--publish", "--control", "--server-key", "--client-key")
CONNECTION_HEADING: Final = {"Finding the daemon": " ".join(CONNECTION_FLAGS)}
# A Path gives shell completion. click checks nothing: `Connection` reports any fault.
_KEY: Final = click.Path(readable=False)


def require_control(connection: Connection) -> None:
    """Refuse `--publish` without `--control`: a request might go to another bench's daemon."""
    source = click.get_current_context().get_parameter_source("control")
    if connection.publish != DEFAULT_PUBLISH and source is ParameterSource.DEFAULT:
        raise HarmonicdError(
            "--publish does not say which daemon to ask; add that daemon's --control, "
            f"which is {DEFAULT_CONTROL} by default"
        )


def connection_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the flags to a command, and pass them on as one argument, `connection`."""

    @click.option(
        "--publish",
        metavar="ENDPOINT",
        default=DEFAULT_PUBLISH,
        show_default=True,
        help="Where the daemon publishes.",
    )
    @click.option(
        "--control",
        metavar="ENDPOINT",
        default=DEFAULT_CONTROL,
        show_default=True,
        help="Where the daemon answers requests.",
    )
    @click.option(
        "--server-key",
        type=_KEY,
        metavar="FILE",
        help="For a daemon that uses CURVE: its .key file, or the public key itself.",
    )
    @click.option(
        "--client-key", type=_KEY, metavar="FILE", help="With --server-key: your .key_secret file."
    )
    @functools.wraps(function)
    def with_connection(
        *args: Any,
        publish: str,
        control: str,
        server_key: str | None,
        client_key: str | None,
        **others: Any,
    ) -> Any:
        connection = Connection.of(publish, control, server_key, client_key)
        return function(*args, connection=connection, **others)

    return with_connection
