"""Boils half cycles, events and flicker down to what a summary and a plot show."""

from collections import Counter
from typing import Final

import msgspec
import numpy as np

from harmonicd.client import Flicker, HalfCycles, Remainder, VoltageEvent
from harmonicd.common.running_ranges import Array

_MOST_EVENTS: Final = 1000
_SLOTS: Final = 4096


class SupplyDigest:
    def __init__(self) -> None:
        self.events: Final[dict[tuple[str, float], VoltageEvent]] = {}
        """The first ones, by kind and start."""
        self.counts: Final = Counter[str]()
        self.extremes: Final[dict[str, Array]] = {}
        """By channel, (2, slots): the least Urms(½) in each slot of time, and the greatest."""
        self.pinst: Final[dict[str, Array]] = {}
        """The same of Pinst."""
        self.flicker: Final[list[Flicker]] = []
        self.units: Final[dict[str, str]] = {}
        """Of the channels in `extremes`, among which may be one that is formed from two others."""
        self.peaks: Final[dict[str, float]] = {}
        """By channel, of all samples."""
        self.slot_s = 0.004
        self.start_s = 0.0
        """Of the first slot."""
        self._last_start: Final[dict[str, float]] = {}

    def add(self, record: object) -> None:
        if isinstance(record, VoltageEvent):
            self._add_event(record)
        elif isinstance(record, HalfCycles):
            self._add_values(record)
        elif isinstance(record, Flicker):
            self.flicker.append(record)
        elif isinstance(record, Remainder):
            self.add_peaks(record.peaks, record.flags)

    def add_peaks(self, peaks: dict[str, float | None], flags: list[str]) -> None:
        if "misaligned" in flags:  # The peaks may be those of other channels.
            return
        for name, peak in peaks.items():
            if peak is not None and peak >= self.peaks.get(name, 0.0):
                self.peaks[name] = peak

    def _add_event(self, event: VoltageEvent) -> None:
        key = event.kind, event.start
        self.counts[event.kind] += self._last_start.get(event.kind) != event.start
        self._last_start[event.kind] = event.start
        if key in self.events or len(self.events) < _MOST_EVENTS:
            self.events[key] = msgspec.structs.replace(event, trace={})

    def _add_values(self, batch: HalfCycles) -> None:
        rate_hz = batch.sample_rate_hz
        if not self.extremes:
            self.start_s = max(0.0, batch.start / rate_hz - 0.1)
        while (batch.end / rate_hz - self.start_s) / self.slot_s >= _SLOTS:
            self.slot_s *= 2
            for table in (*self.extremes.values(), *self.pinst.values()):
                for row, merge in zip(table, (np.fmin, np.fmax), strict=True):
                    row[: _SLOTS // 2], row[_SLOTS // 2 :] = merge(row[0::2], row[1::2]), np.nan
        for name, values in batch.channels.items():
            if name not in self.extremes:
                self.extremes[name], self.units[name] = np.full((2, _SLOTS), np.nan), values.unit
            slots = ((np.array(values.positions) / rate_hz - self.start_s) / self.slot_s).astype(
                int
            )
            levels = np.array(values.urms_half, np.float64)
            np.fmin.at(self.extremes[name][0], slots, levels)
            np.fmax.at(self.extremes[name][1], slots, levels)
            if values.pinst:
                if name not in self.pinst:
                    self.pinst[name] = np.full((2, _SLOTS), np.nan)
                slot = self.pinst[name][
                    :, int((batch.start / rate_hz - self.start_s) / self.slot_s)
                ]
                slot[:] = min(*values.pinst, slot[0]), max(*values.pinst, slot[1])

    def in_order(self) -> list[VoltageEvent]:
        return sorted(self.events.values(), key=lambda event: event.start)
