"""A channel that may be locked to, low-passed and thinned, for the tracker to work on.

The filter is four running means in a row. Its zeros lie on the multiples of the new rate, which
is just where a tone would have to be to alias on to the fundamental.
"""

import math
from typing import Final

import numpy as np

from ..backlog import Backlog
from ..compiled import Floats, kernel
from ..setup import Setup

# At least 46 samples a cycle on mains, and 18 at a drive's highest frequency.
_THINNED_RATE_HZ: Final = {"grid": 3200.0, "drive": 8000.0}
_LARGEST: Final = 1e18  # Beyond this a sample is bad, as for the windows.


class Starved(Exception):
    """The answer depends on samples that have not come yet."""

    def __init__(self, reference: "Reference", until_s: float) -> None:
        self.reference: Final = reference
        self.until_s: Final = until_s


@kernel
def _thin(x: Floats, weights: Floats, factor: int, out: Floats) -> None:
    middle = (len(weights) - factor) // 2
    for m in range(out.shape[1]):
        span = x[m * factor : m * factor + len(weights)]
        value = square = 0.0
        for i in range(len(span)):
            value += span[i] * weights[i]
        own = span[middle : middle + factor]
        for i in range(len(own)):
            square += own[i] * own[i]
        out[0, m], out[1, m] = value if abs(value) < _LARGEST else math.nan, square / factor


@kernel
def _deviation(x: Floats) -> float:
    total = square = 0.0
    for i in range(len(x)):
        total, square = total + (x[i] - x[0]), square + (x[i] - x[0]) ** 2
    return math.sqrt(abs(square / len(x) - (total / len(x)) ** 2))


class Reference:
    """Times are in seconds from the raw sample `anchor`, with the channel's delay removed.

    The anchor moves on with each window, so that times stay small and keep their precision.
    """

    def __init__(self, setup: Setup, row: int, first_index: int) -> None:
        self._raw_rate_hz: Final = setup.sample_rate_hz
        self.row: Final = row
        self._factor: Final = max(
            1, int(setup.sample_rate_hz / _THINNED_RATE_HZ[setup.analysis.mode])
        )
        mean = np.full(self._factor, 1 / self._factor)
        self._weights: Final = np.convolve(np.convolve(mean, mean), np.convolve(mean, mean))
        self._first_index: Final = first_index
        self._delay_s: Final = setup.channels[row].delay_s
        self._held: Final = Backlog(2)
        self.rate_hz: Final = setup.sample_rate_hz / self._factor
        self.anchor = first_index
        self.ended = False
        """No more samples come, so nothing is worth waiting for."""

    @property
    def next_raw_index(self) -> int:
        """The first raw sample that is still to be read."""
        return self._first_index + self._held.end * self._factor

    @property
    def begin_s(self) -> float:
        return self._time_s(self._held.first)

    @property
    def end_s(self) -> float:
        return self._time_s(self._held.end - 1)

    def _time_s(self, index: int) -> float:
        centre = self._first_index + index * self._factor + len(self._weights) // 2
        return (centre - self.anchor) / self._raw_rate_hz - self._delay_s

    def extend(self, raw: Backlog) -> None:
        """Take in whatever is new in `raw`."""
        fresh = raw.view(self.next_raw_index, raw.end)[self.row]
        count = (len(fresh) - len(self._weights)) // self._factor + 1
        if count > 0:
            thinned = np.empty((2, count))
            _thin(fresh, self._weights, self._factor, thinned)
            self._held.append(thinned)

    def up_to(self, time_s: float) -> tuple[Floats, Floats]:
        """The values from `begin_s` to `time_s`, and the raw mean square around each."""
        if time_s > self.end_s and not self.ended:
            raise Starved(self, time_s)
        count = max(0, math.floor((time_s - self.begin_s) * self.rate_hz) + 1)
        values, squares = self._held.view(self._held.first, self._held.end)[:, :count]
        return values, squares

    def between(self, from_s: float, to_s: float) -> tuple[Floats, Floats]:
        values, squares = self.up_to(to_s)
        first = max(0, math.ceil((from_s - self.begin_s) * self.rate_hz))
        return values[first:], squares[first:]

    def level(self, from_s: float, to_s: float) -> float:
        """The RMS value less DC, or 0 where a sample is bad."""
        level = _deviation(self.between(from_s, to_s)[0])
        return level if math.isfinite(level) else 0.0

    def move_anchor(self, samples: int, keep_s: float) -> None:
        """Move the anchor on, and forget what lies more than `keep_s` before it."""
        self.anchor += samples
        self._held.forget_before(self._held.first + int((-keep_s - self.begin_s) * self.rate_hz))
