"""`harmonicd dashboard`: the web page and /metrics."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import click
from click.core import ParameterSource

from harmonicd.client import Keys, split_endpoint
from harmonicd.dashboard.server import serve
from harmonicd.errors import require

from .support.connection_options import CONNECTION_HEADING, Connection, connection_options
from .support.headings import HeadedCommand
from .support.listen_options import listen_options


@click.command(
    cls=HeadedCommand,
    headings={
        "Listening": "--port --host --allow-host",
        "History and guided tests": "--history --tests --allow-tests",
        "Several daemons": "--daemon --daemon-key",
        **CONNECTION_HEADING,
    },
)
@listen_options(6149, "of the page and of /metrics")
@click.option(
    "--allow-host",
    metavar="NAME",
    multiple=True,
    help="An extra host name by which browsers or Prometheus reach the dashboard. Repeatable.",
)
@click.option(
    "--history",
    type=click.Path(readable=False),
    metavar="[NAME=]FILE",
    multiple=True,
    help="The file that `harmonicd log` writes, for the past and for reports on the supply. It "
    "need not exist yet. With several daemons, NAME says which daemon it belongs to.",
)
@click.option(
    "--daemon",
    "daemons",
    type=(str, str, str),
    metavar="NAME PUBLISH CONTROL",
    multiple=True,
    help="A named daemon and its endpoints, in place of --publish and --control. Repeatable.",
)
@click.option(
    "--daemon-key",
    "daemon_keys",
    type=(str, str, str),
    metavar="NAME SERVER_KEY CLIENT_KEY",
    multiple=True,
    help="The CURVE keys of one daemon, in place of --server-key and --client-key. Repeatable.",
)
@click.option(
    "--tests",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where guided tests are kept.  [default: harmonicd/tests in the user's data folder]",
)
@click.option(
    "--allow-tests",
    is_flag=True,
    help="Allow guided tests although --host or --allow-host lets other machines in.",
)
@connection_options
def command(
    port: int,
    host: str,
    allow_host: tuple[str, ...],
    history: tuple[str, ...],
    daemons: tuple[tuple[str, str, str], ...],
    daemon_keys: tuple[tuple[str, str, str], ...],
    tests: Path | None,
    allow_tests: bool,
    connection: Connection,
) -> None:
    """Serve the web page: live values, the supply's past and guided tests.

    The same port serves /metrics for Prometheus. It changes nothing in the daemon, which may start
    later, and needs no internet.

    \b
    Examples:
      harmonicd dashboard
      harmonicd dashboard --history bench.db
      harmonicd dashboard \\
          --daemon mains tcp://127.0.0.1:6147 tcp://127.0.0.1:6148 \\
          --daemon drive tcp://127.0.0.1:6157 tcp://127.0.0.1:6158 \\
          --history drive=drive.db
    """
    connections = _connections(daemons, connection)
    for name, server_key, client_key in daemon_keys:
        known = ", ".join(connections)
        require(name in connections, f"--daemon-key names {name!r}; use one of {known}")
        connections[name] = replace(connections[name], keys=Keys.load(server_key, client_key))
    files = _histories(history, connections)
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    serve(
        connections, files, host, port, allow_host, _announce, tests=tests, allow_tests=allow_tests
    )


def _announce(url: str) -> None:
    click.echo(f"The dashboard is at {url} and Prometheus can scrape {url}metrics", err=True)


def _connections(
    daemons: tuple[tuple[str, str, str], ...], connection: Connection
) -> dict[str, Connection]:
    source_of = click.get_current_context().get_parameter_source
    require(
        not daemons or ParameterSource.COMMANDLINE not in map(source_of, ("publish", "control")),
        "--daemon takes the place of --publish and --control; give each daemon with --daemon",
    )
    connections: dict[str, Connection] = {}
    for name, publish, control in daemons or [("default", connection.publish, connection.control)]:
        is_valid = name and name.isprintable() and "=" not in name
        require(is_valid, f"{name!r} cannot name a daemon; use printable text without '='")
        require(name not in connections, f"two daemons are named {name!r}; rename one")
        split_endpoint(publish)
        split_endpoint(control)
        connections[name] = Connection(publish, control, connection.keys)
    return connections


def _histories(entries: tuple[str, ...], names: Collection[str]) -> dict[str, Path]:
    histories: dict[str, Path] = {}
    for entry in entries:
        name, separator, path = entry.partition("=")
        if not separator or name not in names:
            cure = f"write NAME=FILE, where NAME is one of {', '.join(names)}"
            require(len(names) == 1, f"--history {entry} names no daemon; {cure}")
            name, path = next(iter(names)), entry
        require(name not in histories, f"the daemon {name!r} is given two histories; keep one")
        histories[name] = Path(path)
    return histories
