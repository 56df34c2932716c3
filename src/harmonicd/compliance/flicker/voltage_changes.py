"""dc, dmax and Tmax from one voltage's half-period RMS values (IEC 61000-4-15).

    steady ──a value over 0.2 % from the last second's mean──> changing
    steady <──a second of values within 0.2 % of their first── changing

d(t) is the mean of the last steady state less the value, in % of the nominal voltage.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from ..core.limits_file import ROUNDING, Floats

TMAX_ABOVE_PERCENT: Final = 3.3
_STEADY_PERCENT: Final = 0.2
_SHOWN_AFTER: Final = 2  # Seconds of a close-up after its largest value.


@dataclass
class Highest:
    value: float = 0.0
    at_s: float | None = None

    def offer(self, value: float, at_s: float) -> bool:
        if beaten := value > self.value:
            self.value, self.at_s = value, at_s
        return beaten


@dataclass
class CloseUp:
    """The values around the largest change."""

    reference: float
    current_before_a: float
    current_a: float
    values: list[tuple[float, float, float]] = field(default_factory=list)
    """Time, level and current."""
    lacking: int = 0


class Balance:
    """Takes out what a DC offset adds to one half of each cycle, and takes from the other.

    An offset of 0.2 % would otherwise leave no steady state. The median passes over steps.
    """

    def __init__(self) -> None:
        self._last: Floats = np.empty(0)

    def __call__(self, values: Floats) -> Floats:
        self._last = last = np.concatenate([self._last[-100:], values])
        if len(last) < 3:
            return values
        signs = (-1.0) ** np.arange(len(last))
        swings = np.sort(np.diff(last, 2) * signs[2:])
        return np.asarray(values - swings[len(swings) // 2] / 4 * signs[len(last) - len(values) :])


class VoltageChanges:
    """`before` is the second before the observation, in %. Results are multiplied by `scale`."""

    def __init__(self, before: Sequence[float], mains_hz: float, scale: float = 1.0) -> None:
        self._count: Final = round(2 * mains_hz)
        self._scale: Final = scale
        self._levels: Final = deque(before, maxlen=self._count)
        self._recent: Final = deque[tuple[float, float, float]](maxlen=self._count)
        self._total = sum(self._levels)
        self.first: Final = self._total / len(self._levels)
        self._reference = self.first
        self._current_before_a = 0.0
        self._candidate: float | None = None
        self._held = self._above = 0
        self.dc, self.dmax, self.tmax = Highest(), Highest(), Highest()
        self.close_up: CloseUp | None = None

    def add(self, time_s: float, level: float, current_a: float = 0.0) -> float:
        """Take in one half period, and return |d(t)|: 0 in a steady state."""
        levels, mean = self._levels, self._total / len(self._levels)
        self._total += level - (levels[0] if len(levels) == self._count else 0.0)
        levels.append(level)
        self._recent.append((time_s, level, current_a))
        if (shown := self.close_up) and shown.lacking:
            shown.values.append(self._recent[-1])
            shown.lacking -= 1
        if self._candidate is None:
            if abs(level - mean) <= _STEADY_PERCENT:
                return 0.0
            self._reference, self._above, self._current_before_a = mean, 0, self._recent[0][2]
        if self._candidate is None or abs(level - self._candidate) > _STEADY_PERCENT:
            self._candidate, self._held = level, 0
        self._held += 1

        change = abs(self._reference - level) * self._scale
        if self.dmax.offer(change, time_s):
            currents_a, values = (self._current_before_a, current_a), list(self._recent)
            self.close_up = CloseUp(
                self._reference, *currents_a, values, _SHOWN_AFTER * self._count
            )
        if change > TMAX_ABOVE_PERCENT * ROUNDING:
            self._above += 1
            self.tmax.offer(self._above / self._count, time_s)
        if self._held == self._count:
            self._candidate, self._total = None, sum(levels)
            self.dc.offer(
                abs(self._reference - self._total / self._count) * self._scale, time_s - 1
            )
        return change
