"""Boils any number of spectra down to one for each speed and a spectrogram, in constant memory."""

import math
from typing import Final

import numpy as np

from harmonicd.client import Spectrum, Window
from harmonicd.common.running_ranges import Array, RunningRanges

BIN_HZ: Final = 5.0
_SLOTS, _MOST_SPEEDS = 512, 64
# Windows whose fundamentals are this near, over as many cycles, have the same lines.
_SAME_SPEED: Final = 0.005
_GROUPS: Final = ("subgroup", "interharmonic_subgroup", "bands")


class Speed:
    """The RMS, over the windows at one fundamental, of each line and group."""

    def __init__(self, first: Window, lines: int) -> None:
        self.first: Final = first
        self.windows = 0
        self._hz_total = 0.0
        own = next(iter(first.channels.values()))
        self._lengths: Final = [lines, *(len(getattr(own, field)) for field in _GROUPS)]
        self._ranges: Final = RunningRanges(len(first.channels), np.full(sum(self._lengths), 2.0))

    @property
    def frequency_hz(self) -> float:
        return self._hz_total / self.windows

    def suits(self, window: Window) -> bool:
        first = self.first
        near = abs((window.frequency_hz or 0) / (first.frequency_hz or 1) - 1) <= _SAME_SPEED
        return near and (window.cycles, bool(window.flags)) == (first.cycles, bool(first.flags))

    def add(self, window: Window, lines: Array) -> None:
        self.windows += 1
        self._hz_total += window.frequency_hz or 0
        for row, channel in enumerate(window.channels.values()):
            fitted = np.append(lines[row], np.full(self._lengths[0], np.nan))[: self._lengths[0]]
            groups = [value for field in _GROUPS for value in getattr(channel, field)]
            self._ranges.add(row, np.append(fitted, np.array(groups, np.float64)))

    def of(self, name: str) -> list[Array]:
        """A channel's lines, and then each of `_GROUPS`."""
        means = self._ranges.range(list(self.first.channels).index(name), slice(None)).mean
        return np.split(means, np.cumsum(self._lengths)[:-1])


class LineDigest:
    """Give it each window, and then its spectrum. Those without lock are passed over."""

    def __init__(self) -> None:
        self._speeds: Final[list[Speed]] = []
        self._window: Window | None = None
        self.start_s = self.end_s = 0.0
        self.slot_s = 0.0
        self.peaks = np.empty((0, _SLOTS, 0), np.float32)
        """(channels, slots, bins): the greatest line, in V or A."""
        self.flagged = np.zeros(_SLOTS, bool)

    def add(self, record: object) -> None:
        if isinstance(record, Window):
            self._window = record if record.frequency_hz else None
        elif isinstance(record, Spectrum) and (window := self._window):
            lines = record.rms()
            speed = next((each for each in self._speeds if each.suits(window)), None)
            if speed is None:
                if len(self._speeds) == _MOST_SPEEDS:
                    self._speeds.remove(min(self._speeds, key=lambda each: each.windows))
                self._speeds.append(speed := Speed(window, lines.shape[1]))
            speed.add(window, lines)
            self._add_to_spectrogram(window, lines, record.duration_s)

    @property
    def speeds(self) -> list[Speed]:
        """The longest held first. Flagged windows serve only if there are no others."""
        clean = [speed for speed in self._speeds if not speed.first.flags]
        return sorted(clean or self._speeds, key=lambda speed: -speed.windows)

    def _add_to_spectrogram(self, window: Window, lines: Array, duration_s: float) -> None:
        start_s, self.end_s = (each / window.sample_rate_hz for each in (window.start, window.end))
        if not self.slot_s:
            self.start_s, self.slot_s = start_s, duration_s / 4
            bins = math.ceil(lines.shape[1] / duration_s / BIN_HZ)
            self.peaks = np.full((len(lines), _SLOTS, bins), np.nan, np.float32)
        while (self.end_s - self.start_s) / self.slot_s >= _SLOTS - 1:
            self.slot_s *= 2
            self.peaks[:, : _SLOTS // 2] = np.fmax(self.peaks[:, 0::2], self.peaks[:, 1::2])
            self.peaks[:, _SLOTS // 2 :] = np.nan
            self.flagged = np.pad(self.flagged.reshape(-1, 2).any(axis=1), (0, _SLOTS // 2))
        first, end = (round((each - self.start_s) / self.slot_s) for each in (start_s, self.end_s))
        slots = slice(first, max(first + 1, end))
        # Each bin takes the greatest line in it or, where the lines lie further apart, the next.
        starts = np.ceil((np.arange(self.peaks.shape[2]) - 0.5) * BIN_HZ * duration_s).astype(int)
        binned = np.fmax.reduceat(lines, starts.clip(0, lines.shape[1] - 1), axis=1)
        self.peaks[:, slots] = np.fmax(self.peaks[:, slots], binned[:, np.newaxis])
        self.flagged[slots] |= bool(window.flags)
