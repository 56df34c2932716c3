"""The mean, least and greatest of any number of vectors, in constant memory."""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Range(NamedTuple):
    """A quantity over many windows. NaN where no window had a value."""

    low: Array
    mean: Array
    high: Array


class RunningRanges:
    """Kept in rows, passing over NaN. Each column's mean is taken with its quantity's exponent."""

    def __init__(self, rows: int, exponents: Array) -> None:
        self._exponents: Final = exponents
        self._count, self._total = np.zeros((2, rows, len(exponents)))
        self._low, self._high = np.full((2, rows, len(exponents)), np.nan)

    def add(self, row: int, values: Array, weights: Array | float = 1.0) -> None:
        known = ~np.isnan(values)
        self._count[row] += known * weights
        with np.errstate(over="ignore"):
            terms = values**self._exponents * weights
            np.add(self._total[row], terms, out=self._total[row], where=known)
        np.fmin(self._low[row], values, out=self._low[row])
        np.fmax(self._high[row], values, out=self._high[row])

    def fold(self) -> None:
        """Merge the rows in pairs, which leaves the second half empty."""
        half = len(self._count) // 2
        for table, merge, empty in (
            (self._count, np.add, 0.0),
            (self._total, np.add, 0.0),
            (self._low, np.fmin, np.nan),
            (self._high, np.fmax, np.nan),
        ):
            table[:half] = merge(table[0::2], table[1::2])
            table[half:] = empty

    def range(self, rows: int | slice, columns: Any) -> Range:
        at = rows, columns
        with np.errstate(invalid="ignore"):
            mean = (self._total[at] / self._count[at]) ** (1 / self._exponents[columns])
        return Range(self._low[at], mean, self._high[at])
