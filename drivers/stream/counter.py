"""Keeps a stream's columns aligned, using a frame counter in one column."""

import logging
from typing import Final

import numpy as np

from .frames import Floats, FrameFormat, Taken

_log = logging.getLogger(__name__)

_PROOF_FRAMES: Final = 32  # No real signal rises by exactly 1 in this many frames in a row.
_MIN_WRAP: Final = 256


class CounterAligner:
    """An `Aligner` that releases a frame once the next frame's number shows that it is whole."""

    def __init__(self, form: FrameFormat, column: int, max_lost: int) -> None:
        self._form: Final = form
        self._column: Final = column
        self._max_lost: Final = max_lost
        self._wrap = 2 ** (8 * form.value_bytes) if form.dtype.startswith("int") else 0
        self._codes: Final = self._wrap / 2 or 1
        self._failing = False
        self.restart(new_connection=True)

    @property
    def needs(self) -> int:
        return 2 if self._aligned else _PROOF_FRAMES + 1

    def restart(self, new_connection: bool) -> None:
        self._aligned = False
        self._last: float | None = None
        """The number of the last frame that was released."""

    def take(self, held: bytearray, max_frames: int, ended: bool) -> Taken:
        form, lost = self._form, 0
        if not self._aligned:
            if (offset := self._find(held)) is None:
                return self._take_unnumbered(held, ended)
            # After a loss, the first frame that fits may still begin with older bytes.
            del held[: offset if self._last is None else offset + form.size]
            self._aligned, self._failing = True, False
            lost = self._lost_before(self._numbers(form.read(held, 1))[0])
        frames = form.read(held, min(len(held) // form.size, max_frames + 1))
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
        """Whether each number is followed by its successor. A wrap at a power of two is allowed."""
        with np.errstate(all="ignore"):
            fall = 1 - np.diff(numbers)
            wraps = (fall >= _MIN_WRAP) & (np.frexp(fall)[0] == 0.5)
            wraps &= (numbers[1:] == 0) | (numbers[1:] == -fall / 2)
        if wraps.any():
            self._wrap = int(fall[wraps][-1])
        return np.asarray((fall == 0) | wraps)

    def _find(self, held: bytearray) -> int | None:
        """The byte offset at which a frame begins, or None if no offset gives a counter."""
        if len(held) < self.needs * self._form.size:
            return None
        for offset in range(self._form.size):
            if self._follow(self._numbers(self._form.read(held, _PROOF_FRAMES, offset))).all():
                return offset
        return None

    def _lost_before(self, number: float) -> int:
        if self._last is None:
            return 0
        lost = number - self._last - 1
        lost = lost % self._wrap if self._wrap else lost
        # If the counter has restarted, the size of the loss is unknown.
        return int(lost) if 1 <= lost <= self._max_lost else 1

    def _take_unnumbered(self, held: bytearray, ended: bool) -> Taken:
        count = len(held) // self._form.size
        if count < self.needs and not ended:
            return Taken(self._form.read(held, 0))
        # The counter may return soon after a second loss. If it does not, there is no counter.
        count = count if self._failing else min(count, _PROOF_FRAMES)
        if not self._failing and self._last is None:
            _log.warning(
                "Column %d does not count the frames, so they are flagged misaligned. Check "
                "counter_column, columns and dtype.",
                self._column + 1,
            )
        self._failing = True
        return Taken(self._form.remove(held, count), misaligned=True)
