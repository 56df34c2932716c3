"""`harmonicd watch`: a daemon's results in the terminal."""

import contextlib
import functools
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Final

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
)
from harmonicd.client.topics import INCLUDABLE
from harmonicd.common.formatting import flicker_levels, printable
from harmonicd.common.terminal_tables import ruled_table
from harmonicd.flags import flag_named

from .support.connection_options import CONNECTION_HEADING, Connection, connection_options
from .support.options import Flag, HeadedCommand, include_option

if TYPE_CHECKING:
    from rich.table import Table

_SILENCE_S, _REMINDER_S = 3.0, 60.0
_LARGEST: Final = 3
_EVENTS_SHOWN: Final = 5
_Notify = Callable[[str], None]


@click.command(
    cls=HeadedCommand, headings={"What to show": "--json --include --count", **CONNECTION_HEADING}
)
@Flag("--json", "Print each window record as a line of JSON.", name="as_json")
@Flag("--count N", "Stop after N windows.", type=click.IntRange(1))
@include_option(*INCLUDABLE)
@connection_options
def command(
    as_json: bool, count: int | None, include: tuple[str, ...], connection: Connection
) -> None:
    """Follow the results: a live table on a terminal, or else a line for each window and event.

    It waits for a daemon that has not started yet, carries on through a restart, and ends with a
    replayed recording. Windows that fail to arrive are fetched, or else reported on stderr.
    """
    if include and not as_json:
        raise click.UsageError("--include needs --json; without it, events and flicker are shown")
    topics = ("window", "status", *(include if as_json else ["event", "flicker"]))
    with contextlib.suppress(KeyboardInterrupt), connection.subscriber(topics) as subscriber:
        records = functools.partial(_follow, subscriber, connection.publish, count or math.inf)
        if not as_json and sys.stdout.isatty():
            _show_live(records)
            return
        for message in records(lambda note: click.echo(note, err=True)):
            if message.topic != "status":
                click.echo(message.line() if as_json else _line(message.decode()))


def _follow(
    subscriber: Subscriber, publish: str, windows_left: float, notify: _Notify
) -> Iterator[Message]:
    """Yield the records and the status. Report gaps, restarts and stalls through `notify`."""
    last_record_s = notified_s = time.monotonic()
    last_state = last_stall = ""
    while windows_left:
        item, state, stall = subscriber.receive_message(_SILENCE_S), "", ""
        now_s = time.monotonic()
        if item is None:
            state = "absent"
            stall = (
                f"Waiting for a daemon at {publish}; `harmonicd run` starts one. "
                "If one is running, check --publish and any keys."
            )
        elif isinstance(item, Missed):
            numbers = f"{item.first_seq} to {item.last_seq}"
            notify(f"{item.topic.capitalize()}s {numbers} were missed, and are lost.")
        elif isinstance(item, Restarted):
            notify("The daemon has restarted.")
        elif item.topic != "status":
            last_record_s, last_state = now_s, ""
            windows_left -= item.topic == "window"
            yield item
        elif isinstance(status := item.decode(), Status):
            if status.state == "finished":
                notify("The recording has ended.")
                return
            yield item
            silent = time.monotonic() - last_record_s > _SILENCE_S
            if status.ended or status.state == "recovering" or (silent and status.reason):
                state = status.state
                stall = f"No windows: {printable(status.reason or state)}."
        # A reason may hold a count that changes each second, so a new one waits for a reminder.
        reminder = stall != last_stall and now_s - notified_s > _REMINDER_S
        if stall and (state != last_state or reminder):
            last_state, last_stall, notified_s = state, stall, now_s
            notify(stall)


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
        "unlocked": f" from {window.out_of_range_hz:.1f} Hz" if window.out_of_range_hz else "",
    }
    for flag in window.flags:
        if channels := flag_named(flag).channels(window):
            details[flag] = f" on {' '.join(channels)}"
    return printable(", ".join(flag + details.get(flag, "") for flag in window.flags))


def _unbalance(window: Window) -> str:
    if window.unbalance is None:
        return ""
    parts = {"U": window.unbalance.voltage, "I": window.unbalance.current}
    shares = (f"{name} {_number(p.negative_percent, '.2f')} %" for name, p in parts.items() if p)
    return window.unbalance.remark() or f"unbalance {' '.join(shares)}"


def _line(record: object) -> str:
    if isinstance(record, VoltageEvent | Flicker):
        return f"{printable(record.time or 'no clock')}  {record.summary()}"
    assert isinstance(record, Window)
    channels = (
        f"{name} {_number(channel.rms)} {channel.unit} THD {_number(channel.thd_percent, '.2f')} %"
        for name, channel in record.channels.items()
    )
    flags = f"[{_flags(record)}]" if record.flags else ""
    events = f"({', '.join(record.events)})" if record.events else ""
    parts = _heading(record), flags, events, *channels, _unbalance(record)
    return printable("  ".join(filter(None, parts)))


def _largest(channel: ChannelResult) -> str:
    fundamental, *others = channel.subgroup[1:] or [None]
    if not fundamental or channel.thd_percent is None:
        return "-"
    ranked = sorted(((value, h) for h, value in enumerate(others, 2) if value), reverse=True)
    return "  ".join(f"{h:>2}:{100 * value / fundamental:6.2f}" for value, h in ranked[:_LARGEST])


def _live_tables(window: Window) -> Iterator["Table"]:
    options: Any = {"show_edge": False, "padding": (0, 0, 0, 1)}
    levels = (
        (
            name,
            f"{_number(channel.rms)} {channel.unit}",
            _number(channel.harmonic[1]),
            _number(channel.crest_factor, ".2f"),
            _number(channel.thd_percent, ".2f"),
            _largest(channel),
        )
        for name, channel in window.channels.items()
    )
    headings = "", "RMS", "Order 1", "Crest", "THD %", "Largest subgroups (order: %)"
    yield ruled_table(headings, levels, **options)
    powers = (
        (
            name,
            *map(_number, (power.active_w, power.apparent_va, power.reactive_var)),
            *(_number(f, ".4f") for f in (power.power_factor, power.displacement_factor)),
        )
        for name, power in window.power.items()
    )
    if window.power:
        headings = "", "P (W)", "S (VA)", "Q1 (var)", "Power factor", "cos φ"
        yield ruled_table(headings, powers, **options)


def _show_live(records: Callable[[_Notify], Iterator[Message]]) -> None:
    from rich.console import Group
    from rich.live import Live
    from rich.text import Text

    def screen(window: Window) -> Group:
        flags = Text(_flags(window), "bold red") if window.flags else Text("no flags", "green")
        heading = Text(_heading(window) + "  ") + flags
        heading += Text(printable("  " + ", ".join(window.events)), "bold yellow")
        texts = _unbalance(window), flicker, "\n".join(map(_line, events))
        blocks: list[Any] = [*_live_tables(window), *(Text(text) for text in texts if text)]
        return Group(heading, *(part for block in blocks for part in ("", block)))

    shown, flicker, events = Group(), "", list[VoltageEvent | Flicker]()
    with Live(shown, auto_refresh=False) as live:

        def notify(note: str) -> None:
            # The note stays below the table until the next window, so old numbers look old.
            live.update(Group(shown, Text(note, "bold yellow")), refresh=True)

        for message in records(notify):
            if isinstance(record := message.decode(), VoltageEvent | Flicker):
                if isinstance(record, VoltageEvent):  # It replaces the event's earlier record.
                    events = [e for e in events if isinstance(e, Flicker) or e.key != record.key]
                events = [record, *events][:_EVENTS_SHOWN]
            elif isinstance(record, Status):
                flicker = flicker_levels(record.flicker)
            elif isinstance(record, Window):
                shown = screen(record)
                live.update(shown, refresh=True)
