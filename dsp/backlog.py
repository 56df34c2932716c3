"""A sliding buffer of the samples that are still needed, contiguous in memory."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .compiled import Floats, kernel
from .simd.lanes import reach_between

_TILE: Final = 8  # The number of values in one cache line.
_SMALL: Final = 8192


@kernel
def _copy_frames(values: Floats, storage: Floats, at: int, count: int, rows: int) -> None:
    for i in range(count):
        for row in range(rows):
            storage[row, np.uintp(at + i)] = values[np.uintp(i * rows + row)]


@kernel
def _deinterleave(samples: Floats, storage: Floats, at: int) -> None:
    """Copy (n, rows) samples into the rows of `storage`, from column `at` on."""
    values, (count, rows) = samples.reshape(-1), samples.shape
    # A kernel is compiled anew for a constant argument, and can then move whole vectors.
    if rows == 2:
        _copy_frames(values, storage, at, count, 2)
    elif rows == 3:
        _copy_frames(values, storage, at, count, 3)
    elif rows == 4:
        _copy_frames(values, storage, at, count, 4)
    elif rows == 6:
        _copy_frames(values, storage, at, count, 6)
    else:
        whole = count - count % _TILE
        for first in range(0, whole, _TILE):
            for row in range(rows):
                for i in range(_TILE):
                    storage[row, np.uintp(at + first + i)] = samples[np.uintp(first + i), row]
        _copy_frames(values[whole * rows :], storage, at + whole, count - whole, rows)


@kernel
def largest_size(values: Floats) -> float:
    """The largest absolute value, in one pass where NumPy needs two. NaN is ignored."""
    lowest, highest = reach_between(values, 0, len(values))
    return max(-lowest, highest)


def copy_in(samples: Floats, storage: Floats, at: int) -> None:
    """Copy (rows, n) samples, in any memory order, into `storage` from column `at` on."""
    is_interleaved = samples.T.flags.carray and len(samples) > 1
    if is_interleaved and samples.dtype == np.float64:
        _deinterleave(samples.T, storage, at)
    else:
        storage[:, at : at + samples.shape[1]] = samples


class Chunk(NamedTuple):
    """`length` samples in `storage` from column `at` on. The columns before that are free."""

    storage: Floats
    at: int
    length: int
    first_index: int
    overloaded: Sequence[int]


class Backlog:
    """Holds samples `first` up to `end`. Sample i of a row is `storage[row, i - shift]`."""

    def __init__(self, rows: int, first: int = 0, dtype: DTypeLike = np.float64) -> None:
        self.storage: Floats = np.empty((rows, 0), dtype)
        self.first = self.end = self.shift = first

    def append(self, samples: Floats) -> None:
        """Add (rows, n) samples at the end."""
        at = self.grow(samples.shape[1])
        copy_in(samples, self.storage, at)

    def grow(self, count: int) -> int:
        """Make room for `count` samples. Returns the column of `storage` to write them from."""
        kept, (rows, width) = self.end - self.first, self.storage.shape
        full = self.end + count - self.shift > width
        if full and 3 * (kept + count) > 2 * width:
            self._move(np.empty((rows, 2 * (kept + count)), self.storage.dtype), 0)
        # Moving a small remainder now saves moving most of a window later, and reuses memory that
        # is still in the processor's cache.
        elif full or kept < self.first - self.shift:
            self._move(self.storage, 0)
        self.end += count
        return self.end - count - self.shift

    def adopt(self, chunk: Chunk) -> None:
        """Append a chunk without copying it, by moving the held samples into its free columns.

        The old storage is left as it is, so a `snapshot` stays valid.
        """
        kept, storage, at, count = self.end - self.first, chunk.storage, chunk.at, chunk.length
        if kept > at:
            samples, storage = storage[:, at : at + count], np.empty((len(storage), kept + count))
            storage[:, kept:], at = samples, kept
        self._move(storage, at - kept)
        self.end += count

    def snapshot(self) -> "Backlog":
        """The samples that are held now, in the same storage. `adopt` leaves them valid."""
        other = object.__new__(Backlog)
        other.storage, other.shift = self.storage, self.shift
        other.first, other.end = self.first, self.end
        return other

    def view(self, first: int, end: int) -> Floats:
        return self.storage[:, first - self.shift : end - self.shift]

    def forget_before(self, index: int) -> None:
        self.first = max(self.first, min(index, self.end))

    def _move(self, storage: Floats, at: int) -> None:
        kept = self.view(self.first, self.end)
        # Move large rows singly: NumPy makes a temporary copy when the memory overlaps.
        for rows in range(len(kept)) if kept.size > _SMALL else [slice(None)]:
            storage[rows, at : at + kept.shape[1]] = kept[rows]
        self.storage, self.shift = storage, self.first - at
