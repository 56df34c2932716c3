"""The rows that are written to a history in one transaction."""

import math
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, NamedTuple

from isal import isal_zlib

from harmonicd.circuit_names import ONLY_CIRCUIT
from harmonicd.client import Efficiency, EfficiencyTotals, Message, Status, VoltageEvent, Window
from harmonicd.client.records import length_s
from harmonicd.client.subscriber import Position
from harmonicd.quantities import AC_MODES, TRENDED, values

from ..times import microseconds
from .condensed import Insertion
from .retention import ADD_STEP
from .schema import FLAGGED_SERIES, NO_CIRCUIT, TREND_WIDTHS_S, UNIT_SERIES, Event
from .totals.energy_rows import EnergyRow
from .totals.sums import EfficiencySums
from .trend import DIRECT_TRENDS, EFFICIENCY_TRENDS

# An upper estimate of a row's size, both in the file, with its indices, and in memory.
_ROW_BYTES: Final = 400
_ADD_TO_TREND: Final = """
INSERT INTO trend VALUES (
    ?, ?, (SELECT id FROM series WHERE (channel, quantity, circuit) = (?, ?, ?)), ?, ?, ?, ?
) ON CONFLICT (width_s, start_s, series) DO UPDATE SET
    count = count + excluded.count, total = total + excluded.total,
    low = min(low, excluded.low), high = max(high, excluded.high)
"""
_ADD_EVENT: Final = """
REPLACE INTO events (
    time_us, kind, run, count, detail, start, duration_s, extreme_percent, channels, circuit,
    peak, departure_v, extreme_a, hit_duration_s
) VALUES (
    :time, :kind, :run, :count, :detail, :start, :duration_s, :extreme_percent, :channels, :circuit,
    :peak, :departure_v, :extreme_a, :hit_duration_s
)
"""
_PUT_FIRST: Final = """
INSERT INTO circuits (name, rank) VALUES (?, (SELECT ifnull(max(rank), 0) + 1 FROM circuits))
ON CONFLICT (name) DO UPDATE SET rank = excluded.rank
"""
_SET_LAST_WINDOW: Final = (
    "UPDATE circuits SET (run, seq, time_us, flags) = (?, ?, ?, ?) WHERE name = ?"
)


class LastWindow(NamedTuple):
    """A circuit's last window in a history."""

    run: str
    seq: int
    time_us: int | None
    flags: list[str]


@dataclass
class Batch:
    """Rows that wait to be written."""

    widths_s: tuple[int, ...] = TREND_WIDTHS_S
    """The trend is summed over steps of each of these widths, the finest first."""

    records: list[tuple[int, str, bytes]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    sums: dict[tuple[int, str, str, str], tuple[float, float, float, float]] = field(
        default_factory=dict
    )
    """By (start_s, channel, quantity, circuit): the count, total, minimum and maximum."""
    units: dict[tuple[str, str], str] = field(default_factory=dict)
    """By channel and circuit."""
    efficiency_sums: EfficiencySums = field(default_factory=EfficiencySums)
    statements: list[tuple[str, Sequence[object]]] = field(default_factory=list)
    """SQL with its values, for the other tables. It runs in this order."""
    circuits: Sequence[str] = ()
    """The circuits that are being logged, in their order."""
    last_windows: dict[str, LastWindow] = field(default_factory=dict)
    topics: Position | None = None
    """The last `seq` of each topic, once this batch is written."""
    clock_steps: list[tuple[int, int]] = field(default_factory=list)
    """The times from and to which the clock stepped back, before this batch's first row."""
    size_bytes: int = 0

    def add_record(self, time_us: int, message: Message) -> None:
        packed = isal_zlib.compress(message.json, isal_zlib.ISAL_BEST_COMPRESSION)
        self.records.append((time_us, message.topic, packed))
        self.size_bytes += len(packed) + _ROW_BYTES

    def add_condensed(self, *changes: Insertion) -> None:
        for added, replaced in changes:
            self._add("INSERT INTO condensed VALUES (NULL, ?, ?, ?, ?)", added, len(added.packed))
            for piece in replaced:
                sql = "DELETE FROM condensed WHERE time_us = ? AND topic = ? AND packed = ?"
                self._add(sql, piece[:3], len(piece.packed))

    def add_event(self, event: Event) -> None:
        self.events.append(event)
        self.size_bytes += len(event.detail) + _ROW_BYTES

    def add_waveform(self, time_us: int, event: VoltageEvent, link: str, file: Path) -> None:
        sql = "INSERT OR IGNORE INTO waveforms VALUES (?, ?, ?, ?, ?, ?, ?, ?)"
        row = time_us, *event.key, link, str(file), file.name, event.circuit
        self._add(sql, row, 4 * len(str(file)))

    def remove_waveform(self, file: Path) -> None:
        self._add("DELETE FROM waveforms WHERE name = ?", [file.name], 0)

    def add_energy(self, row: EnergyRow, interval_s: float, circuit: str = ONLY_CIRCUIT) -> None:
        cells = row.cells(interval_s, circuit)
        sql = f"INSERT INTO energy VALUES (NULL{', ?' * len(cells)})"
        self._add(sql, cells, 80 * len(row.by_phase_wh))

    def add_efficiency(
        self, time_us: int, topic: str, record: Efficiency, fine_s: int, kept: bool
    ) -> None:
        """Add a record to the sums that give the efficiency of any period."""
        before = len(self.efficiency_sums)
        self.efficiency_sums.add(time_us, topic, record, fine_s, kept)
        self.size_bytes += (len(self.efficiency_sums) - before) * _ROW_BYTES

    def add_run(self, time_us: int, status: Status) -> None:
        row = status.run, time_us, status.source or "", status.simulated
        self._add("INSERT OR IGNORE INTO runs VALUES (?, ?, ?, ?)", row, len(status.source or ""))

    def add_to_trend(self, time_us: int, window: Window) -> None:
        circuit = window.circuit
        self.last_windows[circuit] = LastWindow(window.run, window.seq, time_us, window.flags)
        self.add_value(time_us, ("", FLAGGED_SERIES, circuit), float(bool(window.flags)))
        self.units |= {(name, circuit): each.unit for name, each in window.channels.items()}
        trended = TRENDED if window.mode in AC_MODES else TRENDED | DIRECT_TRENDS
        for name, quantity, value in values(window, trended.values()):
            if value is not None:
                self.add_value(time_us, (name, quantity.name, circuit), value, quantity.exponent)

    def add_efficiency_to_trend(self, time_us: int, record: Efficiency) -> None:
        """A record counts by its length. One that totals leave out counts only as flagged."""
        self.add_value(
            time_us, (record.name, FLAGGED_SERIES, NO_CIRCUIT), float(bool(record.flags))
        )
        totals = EfficiencyTotals()
        totals.add(record)
        for quantity, field_name in EFFICIENCY_TRENDS.items():
            if totals.measured_s and (value := getattr(record, field_name)) is not None:
                series = record.name, quantity, NO_CIRCUIT
                self.add_value(time_us, series, value, weight=length_s(record))

    def add_value(
        self,
        time_us: int,
        series: tuple[str, str, str],
        value: float,
        exponent: int = 1,
        weight: float = 1,
    ) -> None:
        """Add one value to the trend. A series is a channel, a quantity and a circuit."""
        key = (time_us // 10**6 // self.widths_s[0] * self.widths_s[0], *series)
        if key not in self.sums:
            self.size_bytes += _ROW_BYTES
        count, total, low, high = self.sums.get(key, (0, 0.0, value, value))
        term = weight * math.prod([value] * exponent)  # Unlike **, this does not raise on overflow.
        self.sums[key] = (count + weight, total + term, min(low, value), max(high, value))

    def insert_into(self, database: sqlite3.Connection) -> None:
        """Insert everything. The caller begins and ends the transaction."""
        many = database.executemany
        many(ADD_STEP, self.clock_steps)
        many("INSERT INTO records (time_us, topic, json_zlib) VALUES (?, ?, ?)", self.records)
        many(_ADD_EVENT, [vars(e) | {"time": microseconds(e.time)} for e in self.events])
        units = [(name, UNIT_SERIES + unit, of) for (name, of), unit in self.units.items()]
        many(
            "INSERT OR IGNORE INTO series (channel, quantity, circuit) VALUES (?, ?, ?)",
            [*dict.fromkeys(key[1:] for key in self.sums), *units],
        )
        for width_s in self.widths_s:
            rows = ((width_s, k[0] - k[0] % width_s, *k[1:], *v) for k, v in self.sums.items())
            many(_ADD_TO_TREND, rows)
        for sql, row in self.statements:
            database.execute(sql, row)
        self.efficiency_sums.insert_into(database)
        many(_PUT_FIRST, [(name,) for name in reversed(self.circuits)])
        for name, last in self.last_windows.items():
            database.execute(_SET_LAST_WINDOW, (*last[:-1], " ".join(last.flags), name))
        if self.topics and self.topics.last_seq:
            run, last_seq = self.topics
            database.execute("DELETE FROM topics")
            many("INSERT INTO topics VALUES (?, ?, ?)", [(t, run, s) for t, s in last_seq.items()])

    def _add(self, sql: str, row: Sequence[object], payload_bytes: int) -> None:
        self.statements.append((sql, row))
        self.size_bytes += payload_bytes + _ROW_BYTES
