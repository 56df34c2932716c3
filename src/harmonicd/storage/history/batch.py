"""The rows that are written to a history in one transaction."""

import math
import sqlite3
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import msgspec

from harmonicd.client import Message, Status, VoltageEvent, Window
from harmonicd.client.subscriber import Position
from harmonicd.quantities import TRENDED, values

from ..times import microseconds
from .condensed import Insertion
from .energy import EnergyRow
from .schema import FLAGGED_SERIES, TREND_WIDTHS_S, Event

# An upper estimate of a row's size, both in the file, with its indices, and in memory.
_ROW_BYTES: Final = 400
_ADD_TO_TREND: Final = """
INSERT INTO trend VALUES (
    ?, ?, (SELECT id FROM series WHERE channel = ? AND quantity = ?), ?, ?, ?, ?
) ON CONFLICT (width_s, start_s, series) DO UPDATE SET
    count = count + excluded.count, total = total + excluded.total,
    low = min(low, excluded.low), high = max(high, excluded.high)
"""
_ADD_EVENT: Final = """
REPLACE INTO events
       (time_us, kind, run, count, detail, start, duration_s, extreme_percent, channels)
VALUES (:time, :kind, :run, :count, :detail, :start, :duration_s, :extreme_percent, :channels)
"""


@dataclass
class Batch:
    """Rows that wait to be written, by table."""

    widths_s: tuple[int, ...] = TREND_WIDTHS_S
    """The trend is summed over steps of each of these widths, the finest first."""

    records: list[tuple[int, str, bytes]] = field(default_factory=list)
    condensed: list[Insertion] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    sums: dict[tuple[int, str, str], tuple[int, float, float, float]] = field(default_factory=dict)
    """By (start_s, channel, quantity): the count, total, minimum and maximum."""
    energy: list[tuple[object, ...]] = field(default_factory=list)
    waveforms: list[tuple[int, str, str, float, Path]] = field(default_factory=list)
    deleted_waveforms: list[str] = field(default_factory=list)
    """The names of waveform files that were deleted."""
    runs: list[tuple[str, int, str, bool]] = field(default_factory=list)
    position: tuple[str, int, int, str] | None = None
    """The last window's run, `seq`, time and flags."""
    topics: Position | None = None
    """The last `seq` of each topic, once this batch is written."""
    clock_steps: list[tuple[int, int]] = field(default_factory=list)
    """The times from and to which the clock stepped back, before this batch's first row."""
    size_bytes: int = 0

    def add_record(self, time_us: int, message: Message) -> None:
        packed = zlib.compress(message.json, level=4)
        self.records.append((time_us, message.topic, packed))
        self.size_bytes += len(packed) + _ROW_BYTES

    def add_condensed(self, change: Insertion) -> None:
        self.condensed.append(change)
        self.size_bytes += sum(len(p.packed) + _ROW_BYTES for p in (change.added, *change.replaced))

    def add_event(self, event: Event) -> None:
        self.events.append(event)
        self.size_bytes += len(event.detail) + _ROW_BYTES

    def add_waveform(self, time_us: int, event: VoltageEvent, path: Path) -> None:
        self.waveforms.append((time_us, *event.key, path))
        self.size_bytes += 4 * len(str(path)) + _ROW_BYTES

    def remove_waveform(self, path: Path) -> None:
        self.deleted_waveforms.append(path.name)
        self.size_bytes += _ROW_BYTES

    def add_energy(self, row: EnergyRow, interval_s: float) -> None:
        self.energy.append((*row[:-1], msgspec.json.encode(row.by_phase_wh).decode(), interval_s))
        self.size_bytes += _ROW_BYTES + 40 * len(row.by_phase_wh)

    def add_run(self, time_us: int, status: Status) -> None:
        self.runs.append((status.run, time_us, status.source or "", status.simulated))
        self.size_bytes += len(status.source or "") + _ROW_BYTES

    def add_to_trend(self, time_us: int, window: Window) -> None:
        self.position = (window.run, window.seq, time_us, " ".join(window.flags))
        self.add_value(time_us, "", FLAGGED_SERIES, float(bool(window.flags)))
        for name, quantity, value in values(window, TRENDED.values()):
            if value is not None:
                self.add_value(time_us, name, quantity.name, value, quantity.exponent)

    def add_value(
        self, time_us: int, channel: str, quantity: str, value: float, exponent: int = 1
    ) -> None:
        """Add one value to a series of the trend."""
        key = (time_us // 10**6 // self.widths_s[0] * self.widths_s[0], channel, quantity)
        if key not in self.sums:
            self.size_bytes += _ROW_BYTES
        count, total, low, high = self.sums.get(key, (0, 0.0, value, value))
        term = math.prod([value] * exponent)  # Unlike **, this does not raise on overflow.
        self.sums[key] = (count + 1, total + term, min(low, value), max(high, value))

    def insert_results(self, database: sqlite3.Connection) -> None:
        """Insert the records, the events and the trend. `HistoryWriter` inserts the other rows."""
        many = database.executemany
        many("INSERT INTO records (time_us, topic, json_zlib) VALUES (?, ?, ?)", self.records)
        many(_ADD_EVENT, [vars(e) | {"time": microseconds(e.time)} for e in self.events])
        many(
            "INSERT OR IGNORE INTO series (channel, quantity) VALUES (?, ?)",
            dict.fromkeys(key[1:] for key in self.sums),
        )
        for width_s in self.widths_s:
            rows = ((width_s, k[0] - k[0] % width_s, *k[1:], *v) for k, v in self.sums.items())
            many(_ADD_TO_TREND, rows)
