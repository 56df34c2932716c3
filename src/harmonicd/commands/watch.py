"""`harmonicd watch`."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Final

import click

from harmonicd.client import (
    ChannelResult,
    Flicker,
    Message,
    Missed,
    Restarted,
    Status,
    Subscriber,
    VoltageEvent,
    Window,
    printable,
)
from harmonicd.client.topics import INCLUDABLE
from harmonicd.common.formatting import flicker_levels

from .support.connection_options import CONNECTION_HEADING, Connection, connection_options
from .support.headings import HeadedCommand
from .support.include_option import include_option

_SILENCE_S: Final = 3.0
_LARGEST: Final = 3
_EVENTS_SHOWN: Final = 5


@click.command(
    cls=HeadedCommand, headings={"What to show": "--json --include --count", **CONNECTION_HEADING}
)
@click.option("--json", "as_json", is_flag=True, help="Print each window record as a line of JSON.")
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N windows.")
@include_option(*INCLUDABLE)
@connection_options
def command(
    as_json: bool, count: int | None, include: tuple[str, ...], connection: Connection
) -> None:
    """Follow the results: a live table on a terminal, and else a line for each window and event.

    It waits for a daemon that has not started yet, carries on through a restart, and ends with a
    replayed recording. Windows that fail to arrive are fetched, or else reported on stderr.
    """
    if include and not as_json:
        raise click.UsageError("--include needs --json; without it, events and flicker are shown")
    topics = ("window", "status", *(include if as_json else ["event", "flicker"]))
    with contextlib.suppress(KeyboardInterrupt), connection.subscriber(topics) as subscriber:

        def records(tell: Callable[[str], None]) -> Iterator[Message]:
            left = count
            for message in _follow(subscriber, connection.publish, tell):
                yield message
                if left and not (left := left - (message.topic == "window")):
                    return

        if not as_json and sys.stdout.isatty():
            _show_live(records)
            return
        for message in records(lambda note: click.echo(note, err=True)):
            if message.topic != "status":
                click.echo(message.line() if as_json else _line(message.decode()))


def _follow(subscriber: Subscriber, publish: str, tell: Callable[[str], None]) -> Iterator[Message]:
    """The records that were asked for and the status, with all else that happens told in words."""
    last_window_s, told = time.monotonic(), None
    while True:
        item, stall = subscriber.receive_message(_SILENCE_S), None
        if item is None:
            stall = (
                f"Waiting for a daemon at {publish}; `harmonicd run` starts one. "
                "If one is running, check --publish and any keys."
            )
        elif isinstance(item, Missed):
            numbers = f"{item.first_seq} to {item.last_seq}"
            tell(f"{item.topic.capitalize()}s {numbers} were missed, and are lost.")
        elif isinstance(item, Restarted):
            tell("The daemon has restarted.")
        elif item.topic != "status":
            last_window_s, told = time.monotonic(), None
            yield item
        elif isinstance(status := item.decode(), Status):
            if status.state == "finished":
                tell("The recording has ended.")
                return
            yield item
            silent = time.monotonic() - last_window_s > _SILENCE_S
            if status.ended or status.state == "recovering" or (silent and status.reason):
                stall = f"No windows: {printable(status.reason or status.state)}."
        # A reason may hold a count that changes each second.
        if stall is not None and (kind := stall.translate(dict.fromkeys(b"0123456789"))) != told:
            told = kind
            tell(stall)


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


def _unbalance(window: Window) -> str:
    if window.unbalance is None:
        return ""
    parts = {"U": window.unbalance.voltage, "I": window.unbalance.current}
    shares = (f"{name} {_number(p.negative_percent, '.2f')} %" for name, p in parts.items() if p)
    return window.unbalance.remark() or f"unbalance {' '.join(shares)}"


def _is_same(record: VoltageEvent | Flicker, event: VoltageEvent) -> bool:
    return isinstance(record, VoltageEvent) and record.key == event.key


def _line(record: object) -> str:
    if isinstance(record, VoltageEvent | Flicker):
        return f"{printable(record.time or 'no clock')}  {record.summary()}"
    assert isinstance(record, Window)
    window = record
    channels = (
        f"{name} {_number(channel.rms)} {channel.unit} THD {_number(channel.thd_percent, '.2f')} %"
        for name, channel in window.channels.items()
    )
    flags = [f"[{_flags(window)}]"] if window.flags else []
    events = [f"({', '.join(window.events)})"] if window.events else []
    return printable(
        "  ".join([_heading(window), *flags, *events, *channels, _unbalance(window)]).rstrip()
    )


def _largest(channel: ChannelResult) -> str:
    fundamental, *others = channel.subgroup[1:] or [None]
    if not fundamental or channel.thd_percent is None:
        return "-"
    ranked = sorted(((value, h) for h, value in enumerate(others, 2) if value), reverse=True)
    return "  ".join(f"{h:>2}:{100 * value / fundamental:6.2f}" for value, h in ranked[:_LARGEST])


def _show_live(records: Callable[[Callable[[str], None]], Iterator[Message]]) -> None:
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
        heading += Text(printable("  " + ", ".join(window.events)), "bold yellow")
        below = [powers] * bool(window.power) + [Text(text) for text in texts(window) if text]
        return Group(heading, "", levels, *(part for each in below for part in ("", each)))

    def texts(window: Window) -> list[str]:
        return [_unbalance(window), flicker, "\n".join(map(_line, events))]

    shown, flicker, events = Group(), "", deque[VoltageEvent | Flicker](maxlen=_EVENTS_SHOWN)
    with Live(shown, auto_refresh=False) as live:

        def tell(note: str) -> None:
            # Below the table until the next window, so that old numbers never look current.
            live.update(Group(shown, Text(note, "bold yellow")), refresh=True)

        for message in records(tell):
            if isinstance(record := message.decode(), VoltageEvent | Flicker):
                if isinstance(record, VoltageEvent):  # It may replace an earlier record.
                    for earlier in [each for each in events if _is_same(each, record)]:
                        events.remove(earlier)
                events.appendleft(record)
            elif isinstance(record, Status):
                flicker = flicker_levels(record.flicker)
            elif isinstance(record, Window):
                shown = screen(record)
                live.update(shown, refresh=True)
