"""What a page looks up in a history: events with their traces, flicker, energy and units."""

import zlib
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Final

import msgspec

from harmonicd.client import Flicker, PowerResult, VoltageEvent

from ..times import microseconds, moment
from .export import read_messages
from .schema import Event, format_of, reading

_LONGEST_FIRST: Final = ("aggregate/2h", "aggregate/10min", "aggregate/3s")
# A history without the longer intervals would take minutes. `covered_s` shows what is left out.
_MOST_RECORDS: Final = 5000
_SLACK_US: Final = 50_000


@dataclass
class Energy:
    by_phase_wh: dict[str, float] = field(default_factory=dict)
    covered_s: float = 0.0
    flagged_windows: int = 0

    def add(self, by_phase_wh: dict[str, float], duration_s: float, flagged_windows: int) -> None:
        for name, energy_wh in by_phase_wh.items():
            self.by_phase_wh[name] = self.by_phase_wh.get(name, 0.0) + energy_wh
        self.covered_s += duration_s
        self.flagged_windows += flagged_windows


class _Unit(msgspec.Struct):
    unit: str


class _Outline(msgspec.Struct):
    """An aggregate without its spectra, which decodes many times faster."""

    time: str | None = None
    start: float | None = None
    end: float | None = None
    sample_rate_hz: float | None = None
    flagged_windows: int = 0
    channels: dict[str, _Unit] = {}
    power: dict[str, PowerResult] = {}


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


def waveform_file(path: Path, event: VoltageEvent) -> Path | None:
    with reading(path) as database:
        query = (
            "SELECT path FROM waveforms WHERE (run, kind, start) = (?, ?, ?) AND path LIKE '%.tdms'"
        )
        key = event.run, event.kind, event.start
        row = database.execute(query, key).fetchone() if format_of(database) > 1 else None
    return Path(row[0]) if row else None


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
    outline = msgspec.json.decode(zlib.decompress(row[0]), type=_Outline) if row else _Outline()
    return {name: channel.unit for name, channel in outline.channels.items()}


def read_energy(path: Path, since_s: float, until_s: float) -> Energy:
    """From the longest aggregates that lie within the span, and shorter ones between those."""
    energy, spans = Energy(), [(round(since_s * 1e6), round(until_s * 1e6))]
    for topic in _LONGEST_FIRST:
        spans = [hole for span in spans for hole in _cover(path, topic, *span, energy)]
    return energy


def _cover(
    path: Path, topic: str, at_us: int, end_us: int, energy: Energy
) -> list[tuple[int, int]]:
    """Add the aggregates of one topic, and return the spans that they leave."""
    holes = []
    span = moment(at_us - _SLACK_US), moment(end_us)
    with closing(read_messages(path, [topic], *span)) as messages:
        for message in islice(messages, _MOST_RECORDS):
            own = msgspec.json.decode(message.json, type=_Outline)
            known = {n: p.active_wh for n, p in own.power.items() if p.active_wh is not None}
            if not (known and own.time and own.end and own.sample_rate_hz):
                continue
            duration_s = (own.end - (own.start or 0)) / own.sample_rate_hz
            first_us = microseconds(own.time)
            last_us = first_us + round(duration_s * 1e6)
            if at_us - _SLACK_US <= first_us and last_us <= end_us + _SLACK_US:
                energy.add(known, duration_s, own.flagged_windows)
                holes.append((at_us, first_us))
                at_us = last_us
    return [(a, b) for a, b in [*holes, (at_us, end_us)] if b - a > 2 * _SLACK_US]
