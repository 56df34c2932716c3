"""dc, dmax and Tmax from one voltage's half-period RMS values (IEC 61000-4-15).

    steady ──a value over 0.2 % from the last second's mean──> changing
    steady <──a second of values within 0.2 % of their first── changing

d(t) is the mean of the last steady state minus the value, in % of the nominal voltage.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from ..core.limits_file import ROUNDING, Floats

TMAX_ABOVE_PERCENT: Final = 3.3
_STEADY_PERCENT: Final = 0.2
_CLOSE_UP_AFTER_S: Final = 2


@dataclass
class Highest:
    """The highest value so far, and its time."""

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
    remaining: int = 0


class OffsetRemover:
    """Removes the effect of a DC offset, which raises one half of each cycle and lowers the other.

    An offset of 0.2 % would otherwise leave no steady state. The median ignores real steps.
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
    """Finds the changes. `before` is the second before the observation, in % of nominal."""

    def __init__(self, before: Sequence[float], mains_hz: float, scale: float = 1.0) -> None:
        self._per_second: Final = round(2 * mains_hz)
        self._scale: Final = scale
        self._levels: Final = deque(before, maxlen=self._per_second)
        self._recent: Final = deque[tuple[float, float, float]](maxlen=self._per_second)
        self._total = sum(self._levels)
        self.first: Final = self._total / len(self._levels)
        self._reference = self.first
        self._current_before_a = 0.0
        self._candidate: float | None = None
        self._held = self._above = 0
        self.dc, self.dmax, self.tmax = Highest(), Highest(), Highest()
        self.close_up: CloseUp | None = None

    def add(self, time_s: float, level: float, current_a: float = 0.0) -> float:
        """Add one half period, and return |d(t)| times `scale`: 0 in a steady state."""
        levels, mean = self._levels, self._total / len(self._levels)
        self._total += level - (levels[0] if len(levels) == self._per_second else 0.0)
        levels.append(level)
        self._recent.append((time_s, level, current_a))
        if (close_up := self.close_up) and close_up.remaining:
            close_up.values.append(self._recent[-1])
            close_up.remaining -= 1
        if self._candidate is None:
            if abs(level - mean) <= _STEADY_PERCENT:
                return 0.0
            self._reference, self._above, self._current_before_a = mean, 0, self._recent[0][2]
        if self._candidate is None or abs(level - self._candidate) > _STEADY_PERCENT:
            self._candidate, self._held = level, 0
        self._held += 1

        change = abs(self._reference - level) * self._scale
        if self.dmax.offer(change, time_s):
            currents_a = self._current_before_a, current_a
            after = _CLOSE_UP_AFTER_S * self._per_second
            self.close_up = CloseUp(self._reference, *currents_a, list(self._recent), after)
        if change > TMAX_ABOVE_PERCENT * ROUNDING:
            self._above += 1
            self.tmax.offer(self._above / self._per_second, time_s)
        if self._held == self._per_second:
            self._candidate, self._total = None, sum(levels)
            step = abs(self._reference - self._total / self._per_second) * self._scale
            self.dc.offer(step, time_s - 1)
        return change
