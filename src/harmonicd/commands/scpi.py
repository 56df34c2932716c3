"""`harmonicd scpi`: the results for LabVIEW, TestStand, MATLAB and PyVISA."""

from ipaddress import ip_address

import click

from harmonicd.errors import require
from harmonicd.scpi.server import serve

from .support.connection_options import Connection, connection_options
from .support.stop_signals import stop_signals


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    metavar="N",
    default=5025,
    show_default=True,
    help="The port to listen on; 0 takes any free one.",
)
@click.option(
    "--host",
    metavar="ADDRESS",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on; 0.0.0.0 lets other machines in, without a password.",
)
@connection_options
def command(port: int, host: str, connection: Connection) -> None:
    """Answer SCPI queries on a raw socket, as a bench analyser does, until stopped.

    It only reads. The daemon may start later, and may come and go.

    \b
    Queries:
      MEASure:RMS? U1;THD? I1     from one window that begins after the query
      FETCh:HARMonic? I1,5        from the latest window
    """
    # To a socket, no address means every address.
    require(host.strip(), "--host is empty; give an address such as 127.0.0.1")
    with stop_signals() as stopping:
        serve(connection, host.strip("[]"), port, stopping, _announce)


def _announce(address: str, port: int) -> None:
    click.echo(f"SCPI is at TCPIP::{address}::{port}::SOCKET", err=True)
    if not ip_address(address).is_loopback:
        click.echo(
            "It has no authentication: whoever reaches the port can read the results.", err=True
        )
