"""The flags that tell a server where to listen."""

from collections.abc import Callable
from typing import Any

import click

from harmonicd.errors import require

_Command = Callable[..., Any]


def _address(_: click.Context, __: click.Parameter, host: str) -> str:
    # A socket takes an empty address to mean all addresses.
    require(host.strip(), "--host is empty; give an address such as 127.0.0.1")
    return host.strip("[]")


def listen_options(default_port: int, purpose: str) -> Callable[[_Command], _Command]:
    """Add `port` and `host` to a command. `purpose` completes "The port" in the help."""
    port = click.option(
        "--port",
        type=click.IntRange(0, 65535),
        metavar="N",
        default=default_port,
        show_default=True,
        help=f"The port {purpose}; 0 takes any free one.",
    )
    host = click.option(
        "--host",
        metavar="ADDRESS",
        default="127.0.0.1",
        show_default=True,
        callback=_address,
        help="The address to listen on; 0.0.0.0 lets other machines in, without a password.",
    )
    return lambda function: port(host(function))
