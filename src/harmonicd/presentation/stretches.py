"""Divides a recording into stretches of steady level, and notes where the supply was down."""

from dataclasses import dataclass, field
from typing import Final

import numpy as np

from harmonicd.client import ChannelResult, Window
from harmonicd.common.running_ranges import Array, RunningRanges
from harmonicd.quantities import is_direct

_MOST_KEPT: Final = 20
_CHANGE: Final = 0.1  # The threshold of a dip or a swell.
_LOST: Final = 0.05  # The threshold of an interruption.
_LOW: Final = 0.8  # Below any supply's tolerance, even if the first level was at its upper end.
_SPIKY: Final = 10.0  # A higher crest factor means a glitch, not the supply's level.
_ALL_LOST: Final = "supply lost"


@dataclass
class Stretch:
    """Consecutive windows with the same state and flags, and levels near the first window's."""

    start_s: float
    end_s: float
    state: str
    """How the supply was down, such as "U1 low". Empty while it was up."""
    flags: list[str]
    first_levels: Array
    values: RunningRanges = field(repr=False)
    """The frequency, each channel's RMS value, and each channel's THD."""


def _is_dc(channel: ChannelResult) -> bool:
    """Whether a channel carries DC, and more of it than the offset of an open input."""
    dc, fundamental = channel.dc or 0.0, next(iter(channel.harmonic[1:]), None) or 0.0
    return abs(dc) > 1 and is_direct(dc, channel.ac_rms or 0.0, fundamental)


class Stretches:
    """Follows the voltages or, if there are none, the currents. Only a voltage can be down."""

    def __init__(self, first: Window) -> None:
        voltages = [name for name, channel in first.channels.items() if channel.unit == "V"]
        # A converter's DC side is not part of its supply.
        voltages = [name for name in voltages if not _is_dc(first.channels[name])] or voltages
        self._watched: Final = voltages or list(first.channels)
        self._has_voltage: Final = bool(voltages)
        self._highest = 0.0  # The highest RMS value so far.
        self._usual: Array | None = None  # The first valid levels since the supply came on.
        self.kept: Final[list[Stretch]] = []
        """The first 19 stretches, and the last one."""
        self.count = 0
        self.down_after_s: dict[str, float] = {}
        """The end of the last good window before the supply first "fell", or "was lost"."""
        self._good_until_s = 0.0
        self._first_valid: Array | None = None
        self._moved = self._measured = False

    @property
    def changes(self) -> bool:
        """Whether the recording is more than one steady level with some flagged windows."""
        return self._moved or any(stretch.state for stretch in self.kept)

    def add(self, window: Window) -> bool:
        """Add a window. Return True if the supply just came on, so earlier windows were hum."""
        levels = np.array([window.channels[name].rms for name in self._watched], np.float64)
        smooth = [(window.channels[name].crest_factor or 0) < _SPIKY for name in self._watched]
        highest = float(np.fmax.reduce(levels[smooth], initial=0.0))
        came_on = self._has_voltage and self._measured and self._highest < _LOST * highest
        self._measured |= bool(np.isfinite(levels).any())
        if came_on:
            self._usual = None
            self.down_after_s.clear()
            for stretch in self.kept:
                stretch.state = "no supply"
        self._highest = max(self._highest, highest)
        flags = [flag for flag in window.flags if flag != "gap"]
        valid = window.flags in ([], ["short_window"])
        state = self._state(levels, valid) if self._has_voltage else ""
        start_s, end_s = (edge / window.sample_rate_hz for edge in (window.start, window.end))
        if state:
            how = "was lost" if state == _ALL_LOST else "fell"
            self.down_after_s.setdefault(how, self._good_until_s)
        elif valid:
            self._good_until_s = end_s

        channels = window.channels.values()
        if valid:
            self._first_valid = levels if self._first_valid is None else self._first_valid
            self._moved |= self._differ(self._first_valid, levels)
        if not self._continues(state, flags, levels):
            values = RunningRanges(1, np.array([1.0] + [2.0] * 2 * len(channels)))
            del self.kept[_MOST_KEPT - 1 :]
            self.kept.append(Stretch(start_s, end_s, state, flags, levels, values))
            self.count += 1
        row = [window.frequency_hz, *(c.rms for c in channels), *(c.thd_percent for c in channels)]
        self.kept[-1].values.add(0, np.array(row, np.float64))
        self.kept[-1].end_s = end_s
        return came_on

    def _state(self, levels: Array, valid: bool) -> str:
        if (levels < _LOST * self._highest).all():
            return _ALL_LOST
        if self._usual is None:
            self._usual = levels if valid else None
            return ""
        live = self._usual > _CHANGE * self._usual.max()
        for share, word in ((_LOST, "lost"), (_LOW, "low")):
            if (down := live & (levels < share * self._usual)).any():
                return f"{' '.join(np.compress(down, self._watched))} {word}"
        return ""

    def _continues(self, state: str, flags: list[str], levels: Array) -> bool:
        if not self.kept or (self.kept[-1].state, self.kept[-1].flags) != (state, flags):
            return False
        return not self._differ(self.kept[-1].first_levels, levels)

    def _differ(self, first: Array, levels: Array) -> bool:
        tolerance = _CHANGE * np.fmax(first, _CHANGE * self._highest)
        return bool((np.abs(levels - first) > tolerance).any())
