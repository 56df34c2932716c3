"""What goes into a history in one transaction."""

import math
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import msgspec

from harmonicd.client import Message, Status, VoltageEvent, Window
from harmonicd.client.subscriber import Position
from harmonicd.quantities import TRENDED, values

from .condensed import Insertion
from .energy import EnergyRow
from .schema import TREND_WIDTHS_S, Event

# Generous enough for a row both in the file, with its indices, and in memory.
_ROW_BYTES: Final = 400


@dataclass
class Batch:
    """Records and events, and the windows' share of the trend."""

    records: list[tuple[int, str, bytes]] = field(default_factory=list)
    condensed: list[Insertion] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    sums: dict[tuple[int, str, str], tuple[int, float, float, float]] = field(default_factory=dict)
    """By (start_s, channel, quantity): count, total, least and greatest."""
    energy: list[tuple[object, ...]] = field(default_factory=list)
    waveforms: list[tuple[int, str, str, float, Path]] = field(default_factory=list)
    retired: list[str] = field(default_factory=list)
    """The names of waveforms' files that were deleted."""
    runs: list[tuple[str, int, str, bool]] = field(default_factory=list)
    position: tuple[str, int, int, str] | None = None
    """The last window's run, `seq`, time and flags."""
    topics: Position | None = None
    """How far each topic has come with this batch."""
    steps: list[tuple[int, int]] = field(default_factory=list)
    """From and to when the clock went back, before any of its rows came."""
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

    def retire(self, path: Path) -> None:
        self.retired.append(path.name)
        self.size_bytes += _ROW_BYTES

    def add_energy(self, row: EnergyRow, interval_s: float) -> None:
        self.energy.append((*row[:-1], msgspec.json.encode(row.by_phase_wh).decode(), interval_s))
        self.size_bytes += _ROW_BYTES + 40 * len(row.by_phase_wh)

    def add_run(self, time_us: int, status: Status) -> None:
        self.runs.append((status.run, time_us, status.source or "", status.simulated))
        self.size_bytes += len(status.source or "") + _ROW_BYTES

    def add_to_trend(self, time_us: int, window: Window) -> None:
        self.position = (window.run, window.seq, time_us, " ".join(window.flags))
        start_s = time_us // 10**6 // TREND_WIDTHS_S[0] * TREND_WIDTHS_S[0]
        self._add(start_s, "", "flagged", float(bool(window.flags)))
        for name, quantity, value in values(window, TRENDED.values()):
            if value is not None:
                self._add(start_s, name, quantity.name, value, quantity.exponent)

    def _add(
        self, start_s: int, channel: str, quantity: str, value: float, exponent: int = 1
    ) -> None:
        key = (start_s, channel, quantity)
        if key not in self.sums:
            self.size_bytes += _ROW_BYTES
        count, total, low, high = self.sums.get(key, (0, 0.0, value, value))
        term = math.prod([value] * exponent)  # Unlike **, this does not raise on overflow.
        self.sums[key] = (count + 1, total + term, min(low, value), max(high, value))
