"""Trends since the dashboard started, in a fixed amount of memory."""

from collections import deque
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Window

STEP_S_BY_SPAN_S: Final = {
    120: 1,
    600: 2,
    3600: 10,
    6 * 3600: 60,
    86400: 300,
    7 * 86400: 1800,
    30 * 86400: 7200,
}
# The quantities that a history holds, averaged as there: a channel's by the root mean square.
OF_CHANNEL: Final = ("rms", "thd_percent")
OF_POWER: Final = ("active_w", "power_factor")
QUANTITIES: Final = ("frequency_hz", *OF_CHANNEL, *OF_POWER)


class Point(NamedTuple):
    """One quantity over one step of time."""

    start_s: float
    end_s: float
    windows: int
    flagged_windows: int
    values: dict[str, tuple[float | None, float | None, float | None]]
    """By channel or phase: the least, the mean and the greatest."""


class _Step:
    """Running sums for every (quantity, name) in `keys`."""

    def __init__(self, keys: list[tuple[str, str]], start_s: float) -> None:
        self.keys: Final = keys
        self.start_s: Final = start_s
        self.end_s = start_s
        self._windows = self._flagged_windows = 0
        self._counts = np.zeros(len(keys), np.int32)
        self._totals = np.zeros(len(keys))
        self._lows = np.full(len(keys), np.nan)
        self._highs = np.full(len(keys), np.nan)

    def add(self, end_s: float, terms: NDArray[np.float64], flagged: bool) -> None:
        """`terms` is (keys,), with NaN for what is unknown."""
        known = ~np.isnan(terms)
        self.end_s = end_s
        self._windows += 1
        self._flagged_windows += flagged
        self._counts += known
        np.add(self._totals, terms, out=self._totals, where=known)
        np.fmin(self._lows, terms, out=self._lows)
        np.fmax(self._highs, terms, out=self._highs)

    def point(self, quantity: str) -> Point:
        means = self._totals / np.maximum(self._counts, 1)
        columns = [i for i, key in enumerate(self.keys) if key[0] == quantity and self._counts[i]]
        table = np.stack([self._lows, means, self._highs], axis=1)[columns]
        rows = (np.sqrt(table) if quantity in OF_CHANNEL else table).tolist()
        values = {self.keys[i][1]: tuple(row) for i, row in zip(columns, rows, strict=True)}
        return Point(self.start_s, self.end_s, self._windows, self._flagged_windows, values)


class RecentTrend:
    def __init__(self) -> None:
        self._steps: Final = {
            span_s: deque[_Step](maxlen=span_s // step_s + 1)
            for span_s, step_s in STEP_S_BY_SPAN_S.items()
        }
        self._keys: list[tuple[str, str]] = []
        self._squared = np.zeros(0, bool)

    def add(self, time_s: float, window: Window) -> None:
        values = {("frequency_hz", ""): window.frequency_hz}
        for quantities, parts in ((OF_CHANNEL, window.channels), (OF_POWER, window.power)):
            for name, part in parts.items():
                values |= {(quantity, name): getattr(part, quantity) for quantity in quantities}
        if list(values) != self._keys:
            self._keys = list(values)
            self._squared = np.array([quantity in OF_CHANNEL for quantity, _ in values])
        terms = np.array(list(values.values()), np.float64)
        np.square(terms, out=terms, where=self._squared)

        end_s = time_s + (window.end - window.start) / window.sample_rate_hz
        for span_s, steps in self._steps.items():
            step_s = STEP_S_BY_SPAN_S[span_s]
            # After the clock is set back, what lies ahead of it would be drawn over the present.
            while steps and steps[-1].start_s // step_s > time_s // step_s + 1:
                steps.pop()
            last = steps[-1] if steps else None
            if not last or last.keys is not self._keys or time_s // step_s > last.start_s // step_s:
                steps.append(_Step(self._keys, time_s))
            steps[-1].add(end_s, terms, bool(window.flags))

    def points(self, quantity: str, span_s: int, now_s: float) -> list[Point]:
        return [s.point(quantity) for s in self._steps[span_s] if s.end_s > now_s - span_s]
