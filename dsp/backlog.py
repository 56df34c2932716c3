"""The stretch of a stream that is still needed, contiguous in memory."""

from typing import Final

import numpy as np

from .compiled import Floats, kernel
from .prefetch import LINE, prefetch

_TILE: Final = 256
_SMALL: Final = 8192


@kernel
def _deinterleave(samples: Floats, storage: Floats, at: int) -> None:
    """Copy (n, rows) into the rows, in tiles that are read from the processor's first cache."""
    for first in range(0, len(samples), _TILE):
        tile = samples[first : first + _TILE]
        for row in range(len(storage)):
            out = storage[row, at + first :]
            for i in range(0, _TILE, LINE):
                prefetch(out, _TILE + i)
            for i in range(len(tile)):
                out[i] = tile[i, row]


class Backlog:
    """Holds samples `first` up to `end`. Sample i of a row is `storage[row, i - shift]`."""

    def __init__(self, rows: int, first: int = 0) -> None:
        self.storage: Floats = np.empty((rows, 0))
        self.first = self.end = self.shift = first

    def append(self, samples: Floats) -> None:
        """Add (rows, n) samples at the end."""
        count = samples.shape[1]
        if self.end + count - self.shift > self.storage.shape[1]:
            kept = self.view(self.first, self.end)
            needed = kept.shape[1] + count
            if 3 * needed > 2 * self.storage.shape[1]:
                self.storage = np.empty((len(kept), 2 * needed))
            self._move_to_front(kept)
        if samples.T.flags.c_contiguous and len(samples) > 1 and samples.flags.writeable:
            _deinterleave(samples.T, self.storage, self.end - self.shift)
        else:
            self.view(self.end, self.end + count)[:] = samples
        self.end += count

    def view(self, first: int, end: int) -> Floats:
        return self.storage[:, first - self.shift : end - self.shift]

    def forget_before(self, index: int) -> None:
        self.first = max(self.first, min(index, self.end))
        # Moving a small remainder now saves moving most of a window later, and reuses memory
        # that is still in the processor's cache.
        if self.end - self.first <= self.first - self.shift:
            self._move_to_front(self.view(self.first, self.end))

    def _move_to_front(self, kept: Floats) -> None:
        # All rows at once would go through a copy, since their memory overlaps.
        for rows in range(len(kept)) if kept.size > _SMALL else [slice(None)]:
            self.storage[rows, : kept.shape[1]] = kept[rows]
        self.shift = self.first
