"""Time slots that double in length, so that a run of any length fits in constant memory."""

from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


class TimeSlots:
    """A fixed, even number of equal time slots, and tables with a row for each slot.

    When a time lies beyond the last slot, the slots double in length and every table merges its
    rows in pairs, in place. So an index is valid only until a later time is given.

        slots = TimeSlots(512, slot_s=0.5)
        highest = slots.new_table(np.fmax, shape=(3,))
        row = slots.index(time_s)
        highest[row] = np.fmax(highest[row], values)
    """

    def __init__(self, count: int, slot_s: float, start_s: float = 0.0) -> None:
        self.count: Final = count
        self.slot_s = slot_s
        self.start_s: Final = start_s
        self._tables: Final[list[tuple[NDArray[Any], np.ufunc, float]]] = []

    def new_table(
        self, merge: np.ufunc, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64
    ) -> NDArray[Any]:
        """Make a table (slots, *shape), whose rows are merged by `merge` when the slots double.

        An empty slot is NaN for `np.fmin` and `np.fmax`, and 0 for `np.add` and `np.logical_or`.
        """
        empty = np.nan if merge.identity is None else merge.identity
        table = np.full((self.count, *shape), empty, dtype)
        self._tables.append((table, merge, empty))
        return table

    def extend_to(self, time_s: float, spare_slots: int = 0) -> None:
        """Double the slots until they include `time_s`, with `spare_slots` left after it."""
        half = self.count // 2
        while (time_s - self.start_s) / self.slot_s >= self.count - spare_slots:
            self.slot_s *= 2
            for table, merge, empty in self._tables:
                table[:half] = merge(table[0::2], table[1::2])
                table[half:] = empty

    def index(self, time_s: float) -> int:
        """The slot of one time. The slots are extended to it first."""
        self.extend_to(time_s)
        return int((time_s - self.start_s) / self.slot_s)

    def indices(self, times_s: ArrayLike) -> NDArray[np.intp]:
        """The slot of each time. The slots are extended to the latest first."""
        times = np.asarray(times_s, np.float64)
        self.extend_to(float(times.max(initial=self.start_s)))
        return np.asarray((times - self.start_s) / self.slot_s, np.intp)

    @property
    def middles_s(self) -> NDArray[np.float64]:
        """The time at the middle of each slot."""
        return self.start_s + (np.arange(self.count, dtype=np.float64) + 0.5) * self.slot_s


class SlotExtremes:
    """The lowest and the highest value in each time slot: the envelope of a value, for a plot."""

    def __init__(self, slots: TimeSlots) -> None:
        self.slots: Final = slots
        self.low: Final = slots.new_table(np.fmin)
        self.high: Final = slots.new_table(np.fmax)

    def add(self, times_s: ArrayLike, lows: ArrayLike, highs: ArrayLike) -> None:
        """Add values at one time or at an array of times. NaN is ignored."""
        rows = self.slots.indices(times_s)
        np.fmin.at(self.low, rows, lows)
        np.fmax.at(self.high, rows, highs)

    def line(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The times and values of a line up to the last slot in use. An empty slot is NaN.

        The line goes through both extremes of each slot, so that a single outlier stays visible.
        """
        used = np.flatnonzero(np.isfinite(self.low)).max(initial=0) + 1
        values = np.stack([self.low[:used], self.high[:used]], axis=1).ravel()
        return np.repeat(self.slots.middles_s[:used], 2), values
