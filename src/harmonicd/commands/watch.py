"""`harmonicd watch`."""

import contextlib
import itertools
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Final

import click

from harmonicd.client import (
    ChannelResult,
    Message,
    Missed,
    Restarted,
    Status,
    Subscriber,
    Window,
    printable,
)

from .support.connection_options import Connection, connection_options

_SILENCE_S: Final = 3.0
_LARGEST: Final = 3


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print each window record as a line of JSON.")
@click.option(
    "--count", type=click.IntRange(1, sys.maxsize), metavar="N", help="Stop after N windows."
)
@connection_options
def command(as_json: bool, count: int | None, connection: Connection) -> None:
    """Follow the results: a live table on a terminal, and else a line for each window.

    It waits for a daemon that has not started yet, carries on through a restart, and ends with a
    replayed recording. Windows that fail to arrive are fetched, or else reported on stderr.
    """
    with (
        contextlib.suppress(KeyboardInterrupt),
        connection.subscriber(("window", "status")) as subscriber,
    ):

        def windows(tell: Callable[[str], None]) -> Iterator[Message]:
            return itertools.islice(_follow(subscriber, connection.publish, tell), count)

        if not as_json and sys.stdout.isatty():
            _show_live(windows)
            return
        for message in windows(lambda note: click.echo(note, err=True)):
            click.echo(message.json if as_json else _line(_decode(message)))


def _follow(subscriber: Subscriber, publish: str, tell: Callable[[str], None]) -> Iterator[Message]:
    """The window records, with all else that happens told in words."""
    last_window_s, told = time.monotonic(), None
    while True:
        item, stall = subscriber.receive_message(_SILENCE_S), None
        if item is None:
            stall = (
                f"Waiting for a daemon at {publish}; `harmonicd run` starts one. "
                "If one is running, check --publish and any keys."
            )
        elif isinstance(item, Missed):
            tell(f"Windows {item.first_seq} to {item.last_seq} were missed, and are lost.")
        elif isinstance(item, Restarted):
            tell("The daemon has restarted.")
        elif item.topic == "window":
            last_window_s, told = time.monotonic(), None
            yield item
        elif isinstance(status := item.decode(), Status):
            if status.state == "finished":
                tell("The recording has ended.")
                return
            silent = time.monotonic() - last_window_s > _SILENCE_S
            if status.ended or status.state == "recovering" or (silent and status.reason):
                stall = f"No windows: {printable(status.reason or status.state)}."
        # A reason may hold a count that changes each second.
        if stall is not None and (kind := stall.translate(dict.fromkeys(b"0123456789"))) != told:
            told = kind
            tell(stall)


def _decode(message: Message) -> Window:
    window = message.decode()
    assert isinstance(window, Window)
    return window


def _number(value: float | None, form: str = "#.5g") -> str:
    if value is None:
        return "-"
    return format(value, ".0f" if abs(value) >= 1e4 else form)


def _heading(window: Window) -> str:
    frequency = f"{window.frequency_hz:.4f} Hz" if window.frequency_hz else "no lock"
    return printable(f"{window.time or 'no clock'}  window {window.seq}  {frequency}")


def _flags(window: Window) -> str:
    details = {
        "gap": f" of {window.lost_samples} samples",
        "overload": f" on {' '.join(window.overloaded_channels)}",
        "off_frequency": f" on {' '.join(window.off_frequency_channels)}",
        "unlocked": f" from {window.out_of_range_hz:.1f} Hz" if window.out_of_range_hz else "",
    }
    return printable(", ".join(flag + details.get(flag, "") for flag in window.flags))


def _line(window: Window) -> str:
    channels = (
        f"{name} {_number(channel.rms)} {channel.unit} THD {_number(channel.thd_percent, '.2f')} %"
        for name, channel in window.channels.items()
    )
    flags = [f"[{_flags(window)}]"] if window.flags else []
    return printable("  ".join([_heading(window), *flags, *channels]))


def _largest(channel: ChannelResult) -> str:
    fundamental, *others = channel.subgroup[1:] or [None]
    if not fundamental:
        return "-"
    ranked = sorted(((value, h) for h, value in enumerate(others, 2) if value), reverse=True)
    return "  ".join(f"{h:>2}:{100 * value / fundamental:6.2f}" for value, h in ranked[:_LARGEST])


def _show_live(windows: Callable[[Callable[[str], None]], Iterator[Message]]) -> None:
    from rich import box
    from rich.console import Group
    from rich.live import Live
    from rich.table import Table
    from rich.text import Text

    def table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> Table:
        made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for heading in headings:
            made.add_column(heading, justify="right" if made.columns else "left", no_wrap=True)
        for row in rows:
            made.add_row(*(Text(printable(cell)) for cell in row))
        return made

    def screen(window: Window) -> Group:
        levels = table(
            ("", "RMS", "Order 1", "Crest", "THD %", "Largest subgroups (order: %)"),
            (
                (
                    name,
                    f"{_number(channel.rms)} {channel.unit}",
                    _number(channel.harmonic[1]),
                    _number(channel.crest_factor, ".2f"),
                    _number(channel.thd_percent, ".2f"),
                    _largest(channel),
                )
                for name, channel in window.channels.items()
            ),
        )
        powers = table(
            ("", "P (W)", "S (VA)", "Q1 (var)", "Power factor", "cos φ"),
            (
                (
                    name,
                    *map(_number, (power.active_w, power.apparent_va, power.reactive_var)),
                    *(_number(f, ".4f") for f in (power.power_factor, power.displacement_factor)),
                )
                for name, power in window.power.items()
            ),
        )
        flags = Text(_flags(window), "bold red") if window.flags else Text("no flags", "green")
        heading = Text(_heading(window) + "  ") + flags
        return Group(heading, "", levels, *(("", powers) if window.power else ()))

    shown = Group()
    with Live(shown, auto_refresh=False) as live:

        def tell(note: str) -> None:
            # Below the table until the next window, so that old numbers never look current.
            live.update(Group(shown, Text(note, "bold yellow")), refresh=True)

        for message in windows(tell):
            shown = screen(_decode(message))
            live.update(shown, refresh=True)
