"""Tests whether rounding alone explains a column of times. A rounded time bounds the true one."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from ..table import Floats

_MAX_DIGITS: Final = 9


class Bounds:
    """Row `first_rows[n]` is no earlier than `low_s[n]`, and `last_rows[n]` before `high_s[n]`."""

    def __init__(self, written_s: Floats, edges: NDArray[np.intp]) -> None:
        """`edges` has the first row of each distinct time in `written_s`, then the row count."""
        decades = 10 ** np.floor(np.log10(np.maximum(np.abs(written_s), 1e-30)) + 1e-12)
        half_s = np.maximum(last_digit(written_s), decades * last_digit(written_s / decades)) / 2
        # A time near zero has very fine digits, which would leave no margin.
        half_s = np.maximum(half_s, 1e-4 * np.median(np.abs(np.diff(written_s))))
        # If few significant digits make times repeat, a halfway time may be rounded either way.
        step_s = np.ptp(written_s) / edges[-1]
        half_s += 1e-4 * step_s * (half_s.max() > max(0.75 * step_s, 2 * half_s.min()))
        times_s = written_s - written_s[0]
        self.low_s, self.high_s = times_s - half_s, times_s + half_s
        self.first_rows, self.last_rows = edges[:-1], edges[1:] - 1

    def allow(self, interval_s: float) -> bool:
        """Whether unbroken rows this far apart would have been rounded to these times."""
        low_s, high_s = self._starts_s(interval_s)
        return bool(high_s.min() - low_s.max() > 1e-6 * interval_s)

    def interval_near(self, guess_s: float) -> float | None:
        """The interval that keeps furthest inside the bounds, if any keeps inside them."""
        below_s, above_s = 0.9 * guess_s, 1.1 * guess_s
        for _ in range(40):
            interval_s = (below_s + above_s) / 2
            low_s, high_s = self._starts_s(interval_s)
            # The margin is concave in the interval, and its slope is the difference of these rows.
            if self.first_rows[low_s.argmax()] > self.last_rows[high_s.argmin()]:
                below_s = interval_s
            else:
                above_s = interval_s
        return interval_s if self.allow(interval_s) else None

    def _starts_s(self, interval_s: float) -> tuple[Floats, Floats]:
        """The earliest and latest time of row 0 that each written time allows."""
        return self.low_s - interval_s * self.first_rows, self.high_s - interval_s * self.last_rows


def last_digit(values: Floats) -> float:
    """The largest power of ten, up to 1, of which all these are multiples; 0 if there is none."""
    for digits in range(_MAX_DIGITS + 1):
        scaled = values * 10.0**digits
        if np.abs(scaled - np.rint(scaled)).max() < 1e-5:
            return 10.0**-digits
    return 0.0
