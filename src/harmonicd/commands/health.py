"""`harmonicd health`: a one-line check of the daemon, for monitoring."""

import math
import sys
import time
from typing import Any, Final

import click

from harmonicd.client import DaemonUnreachable, printable
from harmonicd.diagnostics import HarmonicdError, as_flag, require

from .support.connection_options import Connection, connection_options, require_control
from .support.options import Flag
from .support.output import fail, print_result

_CODES: Final = {"ok": 0, "degraded": 1, "failing": 2}
_UNKNOWN: Final = 3
_TIMEOUT_S: Final = 2.0
_POLL_S: Final = 0.05


class _Check(click.Command):
    """A command that exits with 3 (unknown) on any error, as monitoring plugins do."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.UsageError as error:
            fail(f"{error.format_message()} See `harmonicd health --help`.", _UNKNOWN)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except HarmonicdError as error:
            fail(error.worded(as_flag), _UNKNOWN)
        except KeyboardInterrupt:
            sys.exit(_UNKNOWN)


@click.command(cls=_Check)
@Flag(
    "--wait SECONDS",
    "Wait up to this long for the health to be ok, even if the daemon has not started yet.",
    name="wait_s",
    type=click.FloatRange(min=0),
    default=0.0,
)
@connection_options
def command(wait_s: float, connection: Connection) -> None:
    """Say in one line, and by exit code, whether all is well.

    \b
    0  ok           locked, and no flag in the last 10 s
    1  degraded     windows arrive, but one in the last 10 s was flagged, or the
                    source has just had a fault, or its sample rate is wrong
    2  failing      starting, waiting for the source, or no window for 3 s
    3  unreachable  no answer in 2 s, or a mistake in this command's arguments
    """
    require_control(connection)
    require(not math.isnan(wait_s), "--wait takes a number of seconds")
    deadline = time.monotonic() + wait_s
    while True:
        try:
            status = connection.status(_TIMEOUT_S)
            line, code = status.summary(), _CODES[status.health]
        except DaemonUnreachable as error:
            line, code = f"unreachable: {printable(error.worded(as_flag))}", _UNKNOWN
        if code == 0 or time.monotonic() >= deadline:
            print_result(line)
            sys.exit(code)
        time.sleep(_POLL_S)
