"""What a page looks up in a history: events with their traces, flicker and units."""

import zlib
from pathlib import Path

import msgspec

from harmonicd.client import Flicker, VoltageEvent

from ..times import moment
from .export import read_messages
from .links import follow
from .schema import Event, format_of, reading


class _Unit(msgspec.Struct):
    unit: str


class _Channels(msgspec.Struct):
    channels: dict[str, _Unit] = {}


def read_events(
    path: Path, since_s: float, until_s: float, most: int, supply_only: bool = False
) -> list[Event]:
    """The latest of a span.

    The supply's alone, which have a duration, may have begun before it. Of those, rapid changes
    are the first to be left out.
    """
    with reading(path) as database:
        old = format_of(database) == 1
        if old and supply_only:
            return []
        of_supply = "" if old else ", start, duration_s, extreme_percent, channels"
        chosen = "time_us >= :since ORDER BY"
        if supply_only:
            chosen = "time_us + duration_s * 1e6 >= :since ORDER BY kind = 'rapid_change',"
        rows = database.execute(
            f"SELECT time_us, kind, detail, run, count{of_supply} FROM events"
            f" WHERE time_us <= :until AND {chosen} time_us DESC LIMIT :most",
            {"since": since_s * 1e6, "until": until_s * 1e6, "most": most},
        )
        return [Event(moment(time_us), *rest) for time_us, *rest in rows]


def read_event(path: Path, run: str, kind: str, start: float) -> VoltageEvent | None:
    """The whole record of one event, with its trace."""
    with reading(path) as database:
        query = (
            "SELECT json_zlib FROM events JOIN records USING (time_us)"
            " WHERE (run, kind, start) = (?, ?, ?) AND topic = 'event' ORDER BY records.id DESC"
        )
        rows = database.execute(query, (run, kind, start)) if format_of(database) > 1 else []
        events = (msgspec.json.decode(zlib.decompress(row[0]), type=VoltageEvent) for row in rows)
        return next((event for event in events if (event.kind, event.start) == (kind, start)), None)


def waveform_files(path: Path, event: VoltageEvent) -> list[Path]:
    """A long event has two if the logger was restarted during it."""
    with reading(path) as database:
        if format_of(database) == 1:
            return []
        query = (
            f"SELECT path, {'written_to' if format_of(database) > 2 else 'NULL'} FROM waveforms"
            " WHERE (run, kind, start) = (?, ?, ?) AND path LIKE '%.tdms' ORDER BY rowid"
        )
        rows = database.execute(query, event.key).fetchall()
    return [follow(link, written_to, path) for link, written_to in rows]


def read_flicker(path: Path, interval: str, since_s: float, until_s: float) -> list[Flicker]:
    span = moment(round(since_s * 1e6)), moment(round(until_s * 1e6))
    records = (message.decode() for message in read_messages(path, [f"flicker/{interval}"], *span))
    return [record for record in records if isinstance(record, Flicker)]


def read_units(path: Path, until_s: float) -> dict[str, str]:
    """By channel, as they were at that time."""
    query = (
        "SELECT json_zlib FROM records WHERE time_us <= ? AND +topic LIKE 'aggregate/%'"
        " ORDER BY time_us DESC LIMIT 1"
    )
    with reading(path) as database:
        row = database.execute(query, (until_s * 1e6,)).fetchone()
    outline = msgspec.json.decode(zlib.decompress(row[0]), type=_Channels) if row else _Channels()
    return {name: channel.unit for name, channel in outline.channels.items()}
