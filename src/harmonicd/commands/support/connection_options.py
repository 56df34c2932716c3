"""The flags by which a command finds a running daemon."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import click
from click.core import ParameterSource

from harmonicd.client import (
    DEFAULT_CONTROL,
    DEFAULT_PUBLISH,
    Keys,
    Status,
    Subscriber,
    request_status,
    split_endpoint,
)
from harmonicd.errors import HarmonicdError


@dataclass(frozen=True)
class Connection:
    """A daemon's two endpoints, and the keys for them."""

    publish: str
    control: str
    keys: Keys | None = None

    def subscriber(self, topics: Iterable[str] = ("window",)) -> Subscriber:
        return Subscriber(self.publish, self.control, topics, self.keys)

    def status(self, timeout_s: float = 2.0) -> Status:
        return request_status(self.control, timeout_s, self.keys)


def require_control(connection: Connection) -> None:
    """For a command that only asks: `--publish` alone might get another bench's answer."""
    source = click.get_current_context().get_parameter_source("control")
    if connection.publish != DEFAULT_PUBLISH and source is ParameterSource.DEFAULT:
        raise HarmonicdError(
            "--publish does not say which daemon to ask; add that daemon's --control, "
            f"which is {DEFAULT_CONTROL} unless it was given another"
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
        metavar="FILE",
        help="For a daemon that uses CURVE: its .key file, or the public key itself.",
    )
    @click.option("--client-key", metavar="FILE", help="With --server-key: your .key_secret file.")
    @functools.wraps(function)
    def with_connection(
        *args: Any,
        publish: str,
        control: str,
        server_key: str | None,
        client_key: str | None,
        **others: Any,
    ) -> Any:
        split_endpoint(publish)
        split_endpoint(control)
        if (server_key is None) != (client_key is None):
            raise HarmonicdError("--server-key and --client-key go together; give both")
        keys = (
            None if server_key is None or client_key is None else Keys.load(server_key, client_key)
        )
        return function(*args, connection=Connection(publish, control, keys), **others)

    return with_connection
