"""`harmonicd log`: the long-term history."""

import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Final

import click

from harmonicd.errors import HarmonicdError
from harmonicd.presentation import printable
from harmonicd.storage import Event, Logger, parse_duration

from .connection_options import Connection, connection_options
from .stop_signals import stop_signals

_POLL_S: Final = 0.1
_LINES_A_MINUTE: Final = 20


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--windows", is_flag=True, help="Keep every window too, which takes far more room.")
@click.option(
    "--interval",
    "intervals",
    multiple=True,
    metavar="TIME",
    help="Keep only the aggregates of this interval, such as 10min. Repeatable.  [default: all]",
)
@click.option("--keep", metavar="AGE", help="Delete what is older than this, such as 90d or 12h.")
@click.option(
    "--max-size",
    metavar="SIZE",
    help="Delete the oldest to stay within this size, such as 500MB or 20GB.",
)
@connection_options
def command(
    file: Path,
    windows: bool,
    intervals: tuple[str, ...],
    keep: str | None,
    max_size: str | None,
    connection: Connection,
) -> None:
    """Keep the daemon's aggregates and events in FILE, an SQLite history, until stopped.

    An existing history is continued. Nothing is deleted without --keep or --max-size. Read it
    with `harmonicd export` or the dashboard, also while it is being written.

    \b
    Examples:
      harmonicd log bench.db --max-size 20GB
      harmonicd log bench.db --interval 10min --keep 2y
    """
    intervals_s = [parse_duration(interval, "s") for interval in intervals]
    keep_s = None if keep is None else parse_duration(keep)
    max_bytes = None if max_size is None else _parse_size(max_size)
    with (
        stop_signals() as stopping,
        connection.subscriber(Logger.TOPICS) as subscriber,
        Logger(
            file,
            windows=windows,
            intervals_s=intervals_s,
            keep_s=keep_s,
            max_bytes=max_bytes,
            report=_Journal().print,
        ) as logger,
    ):
        while not stopping():
            logger.take(subscriber.receive_message(_POLL_S))


def _parse_size(text: str) -> int:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d*)?|\.\d+)\s*(?:([kmgt])(i?))?b?", text.strip().lower())
    if not match:
        raise HarmonicdError(f"{text!r} is not a size; give one such as 500MB, 20GB or 1.5GiB")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


class _Journal:
    """Events on stderr, but not so many that a flickering signal floods it."""

    def __init__(self) -> None:
        self._minute, self._lines = 0, 0

    def print(self, event: Event) -> None:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._lines = minute, 0
        line = f"{event.time:%Y-%m-%dT%H:%M:%SZ} {event.kind}: {printable(event.detail)}"
        if not event.kind.startswith(("write_", "logging_")):
            self._lines += 1
            if self._lines > _LINES_A_MINUTE:
                return
            line += " (for this minute, further events go to the file only)" * (
                self._lines == _LINES_A_MINUTE
            )
        # stderr may be a file on the very disk that is full.
        with suppress(OSError):
            click.echo(line, err=True)
