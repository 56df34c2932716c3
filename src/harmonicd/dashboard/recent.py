"""Trends since the dashboard started, in a fixed amount of memory."""

from collections import deque
from math import inf, isnan
from typing import Final, NamedTuple

import numpy as np

from harmonicd.client import Window
from harmonicd.client.records import length_s
from harmonicd.common.running_ranges import Array, RunningRanges
from harmonicd.quantities import TRENDED, Quantity, values

STEP_S_BY_SPAN_S: Final = {
    120: 1,
    600: 2,
    3600: 10,
    6 * 3600: 60,
    86400: 300,
    7 * 86400: 1800,
    30 * 86400: 7200,
}
_PINST: Final = Quantity("pinst", "channel", None, "mean", False, "Flicker sensation")


class Point(NamedTuple):
    """One quantity over one step of time."""

    start_s: float
    end_s: float
    windows: int
    flagged_windows: int
    values: dict[str, tuple[float | None, float | None, float | None]]
    """By channel or phase: the least, the mean and the greatest."""


class _Step:
    """Running sums for every (name, quantity) in `keys`."""

    def __init__(self, keys: list[tuple[str, Quantity]], start_s: float) -> None:
        self.keys: Final = keys
        self.start_s: Final = start_s
        self.end_s = start_s
        self._windows = self._flagged_windows = 0
        self._ranges: Final = RunningRanges(1, np.array([q.exponent for _, q in keys], float))

    def add(self, end_s: float, vector: Array, flagged: bool) -> None:
        self.end_s = end_s
        self._windows += 1
        self._flagged_windows += flagged
        self._ranges.add(0, vector)

    def point(self, quantity: str) -> Point:
        names = {at: name for at, (name, q) in enumerate(self.keys) if q.name == quantity}
        rows = np.stack(self._ranges.range(0, list(names)), axis=1).tolist()
        known = {n: tuple(r) for n, r in zip(names.values(), rows, strict=True) if not isnan(r[0])}
        return Point(self.start_s, self.end_s, self._windows, self._flagged_windows, known)


class RecentTrend:
    def __init__(self) -> None:
        self._steps: Final = {
            span_s: deque[_Step](maxlen=span_s // step_s + 1)
            for span_s, step_s in STEP_S_BY_SPAN_S.items()
        }
        self._keys: list[tuple[str, Quantity]] = []
        self.since_s = inf

    def add(self, time_s: float, window: Window, pinst: dict[str, float]) -> None:
        self.since_s = min(self.since_s, time_s)
        found = {(name, q): value for name, q, value in values(window, TRENDED.values())}
        voltages = (name for name, channel in window.channels.items() if channel.unit == "V")
        found |= {(name, _PINST): pinst.get(name) for name in voltages}
        if list(found) != self._keys:
            self._keys = list(found)
        vector = np.array(list(found.values()), np.float64)
        end_s = time_s + length_s(window)
        for span_s, steps in self._steps.items():
            step_s = STEP_S_BY_SPAN_S[span_s]
            # After the clock is set back, what lies ahead of it would be drawn over the present.
            while steps and steps[-1].start_s // step_s > time_s // step_s + 1:
                steps.pop()
            last = steps[-1] if steps else None
            if not last or last.keys is not self._keys or time_s // step_s > last.start_s // step_s:
                steps.append(_Step(self._keys, time_s))
            steps[-1].add(end_s, vector, bool(window.flags))

    def points(self, quantity: str, span_s: int, since_s: float, until_s: float) -> list[Point]:
        """In the steps that are kept for `span_s`."""
        steps = self._steps[span_s]
        return [s.point(quantity) for s in steps if s.end_s > since_s and s.start_s < until_s]
