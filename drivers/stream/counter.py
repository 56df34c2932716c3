"""Keeps a stream's columns aligned by the numbers that its sender gives the frames."""

import logging
from typing import Final

import numpy as np

from .frames import Floats, FrameFormat, Taken

_log = logging.getLogger(__name__)

_RUN: Final = 32  # No signal rises by exactly one step a frame for so long.
_SHORTEST_WRAP: Final = 256


class CounterAligner:
    """A frame is given out once the next one's number shows that nothing was lost within it."""

    def __init__(self, form: FrameFormat, column: int, most_lost: int) -> None:
        self._form: Final = form
        self._column: Final = column
        self._most_lost: Final = most_lost
        self._wrap = 2 ** (8 * form.value_bytes) if form.dtype.startswith("int") else 0
        self._codes: Final = self._wrap / 2 or 1
        self._failing = False
        self.restart(new_connection=True)

    @property
    def needs(self) -> int:
        return 2 if self._aligned else _RUN + 1

    def restart(self, new_connection: bool) -> None:
        self._aligned = False
        self._last: float | None = None
        """The number of the last frame that was given out."""

    def take(self, held: bytearray, most: int, ended: bool) -> Taken:
        form, lost = self._form, 0
        if not self._aligned:
            if (offset := self._find(held)) is None:
                return self._take_unnumbered(held, ended)
            # After a loss, the first frame that fits may still begin with older bytes.
            del held[: offset if self._last is None else offset + form.size]
            self._aligned, self._failing = True, False
            lost = self._lost_before(self._numbers(form.read(held, 1))[0])
        frames = form.read(held, min(len(held) // form.size, most + 1))
        numbers = self._numbers(frames)
        breaks = np.flatnonzero(~self._follow(numbers))
        count = int(breaks[0]) if len(breaks) else max(0, len(numbers) - (not ended))
        if count:
            self._last = float(numbers[count - 1])
        if len(breaks):
            self._aligned, self._last = False, self._last or 0.0
        del held[: (count + 2 if len(breaks) else count) * form.size]
        return Taken(frames[:, :count], lost)

    def _numbers(self, frames: Floats) -> Floats:
        return np.asarray(frames[self._column] * self._codes)

    def _follow(self, numbers: Floats) -> np.ndarray:
        """Whether each is followed by the next. A counter may wrap at any power of two."""
        with np.errstate(all="ignore"):
            fall = 1 - np.diff(numbers)
            wraps = (fall >= _SHORTEST_WRAP) & (np.frexp(fall)[0] == 0.5)
            wraps &= (numbers[1:] == 0) | (numbers[1:] == -fall / 2)
        if wraps.any():
            self._wrap = int(fall[wraps][-1])
        return np.asarray((fall == 0) | wraps)

    def _find(self, held: bytearray) -> int | None:
        """The byte at which a frame begins."""
        if len(held) < self.needs * self._form.size:
            return None
        for offset in range(self._form.size):
            if self._follow(self._numbers(self._form.read(held, _RUN, offset))).all():
                return offset
        return None

    def _lost_before(self, number: float) -> int:
        if self._last is None:
            return 0
        lost = number - self._last - 1
        lost = lost % self._wrap if self._wrap else lost
        # A sender that counts anew says nothing of how many are missing.
        return int(lost) if 1 <= lost <= self._most_lost else 1

    def _take_unnumbered(self, held: bytearray, ended: bool) -> Taken:
        count = len(held) // self._form.size
        if count < self.needs and not ended:
            return Taken(self._form.read(held, 0))
        # The numbers may come back soon after a second loss. If not, they are not there at all.
        count = count if self._failing else min(count, _RUN)
        if not self._failing and self._last is None:
            _log.warning(
                "Column %d does not count the frames, so they are flagged misaligned. Check "
                "counter_column, columns and dtype.",
                self._column + 1,
            )
        self._failing = True
        frames = self._form.read(held, count)
        del held[: count * self._form.size]
        return Taken(frames, misaligned=True)
