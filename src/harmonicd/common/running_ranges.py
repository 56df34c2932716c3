"""The running mean, minimum and maximum of any number of vectors, in constant memory."""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .time_slots import TimeSlots

Array = NDArray[np.float64]


class Range(NamedTuple):
    """A quantity's minimum, mean and maximum over many windows. NaN where no window had a value."""

    low: Array
    mean: Array
    high: Array


class RunningRanges:
    """A table of running ranges, with a column for each quantity. NaN is ignored.

    `rows` is a number of rows, or a `TimeSlots` for a row in each slot: `add(slots.index(t), …)`.
    `exponents` has one for each column: 1 gives the arithmetic mean, and 2 the RMS.
    """

    def __init__(self, rows: int | TimeSlots, exponents: Array) -> None:
        self._exponents: Final = exponents
        slots = rows if isinstance(rows, TimeSlots) else TimeSlots(rows, slot_s=np.inf)
        self._count, self._total, self._low, self._high = (
            slots.new_table(merge, exponents.shape) for merge in (np.add, np.add, np.fmin, np.fmax)
        )

    def add(self, row: int, values: Array, weights: Array | float = 1.0) -> None:
        known = ~np.isnan(values)
        self._count[row] += known * weights
        with np.errstate(over="ignore"):
            terms = values**self._exponents * weights
            np.add(self._total[row], terms, out=self._total[row], where=known)
        np.fmin(self._low[row], values, out=self._low[row])
        np.fmax(self._high[row], values, out=self._high[row])

    def range(self, rows: int | slice, columns: Any) -> Range:
        cells = rows, columns
        with np.errstate(invalid="ignore"):
            mean = (self._total[cells] / self._count[cells]) ** (1 / self._exponents[columns])
        return Range(self._low[cells], mean, self._high[cells])
