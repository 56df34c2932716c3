"""The channels that may be locked to, low-passed and decimated for the tracker.

The filter is four moving averages in series. Its zeros lie on the multiples of the new rate, which
is exactly where a tone would alias on to the fundamental.
"""

import math
from collections.abc import Callable
from typing import Any, Final, TypeVar

import numpy as np

from ..backlog import Backlog
from ..compiled import Floats, brief_kernel, kernel
from ..setup import Setup
from ..simd.lanes import WIDTH, prefetch
from .trace import Traces

# At least 46 samples a cycle on mains, and 8 at 1 kHz, where a probe spans 40 cycles.
_DECIMATED_RATE_HZ: Final = {"grid": 3200.0, "drive": 8000.0}
LARGEST_SAMPLE: Final = 1e18  # Beyond this a sample is bad, as for the windows.

_Result = TypeVar("_Result")


class Starved(Exception):
    """A decision needs samples that have not arrived."""


@kernel
def _decimate(x: Floats, weights: Floats, factor: int, out: Floats, at: int, count: int) -> None:
    middle = (len(weights) - factor) // 2
    apart = (count + 1) // 2
    # Filter two halves together: they share the weights, and their memory waits overlap.
    for m in range(apart):
        places = m, min(m + apart, count - 1)
        for i in range(0, factor, WIDTH):
            prefetch(x, places[0] * factor + len(weights) + i)
            prefetch(x, places[1] * factor + len(weights) + i)
        a = b = aa = bb = 0.0
        for i in range(len(weights)):
            a += x[np.uintp(places[0] * factor + i)] * weights[i]
            b += x[np.uintp(places[1] * factor + i)] * weights[i]
        for i in range(middle, middle + factor):
            p, q = x[np.uintp(places[0] * factor + i)], x[np.uintp(places[1] * factor + i)]
            aa, bb = aa + p * p, bb + q * q
        for place, value, square in ((places[0], a, aa), (places[1], b, bb)):
            out[0, at + place] = value if abs(value) < LARGEST_SAMPLE else math.nan
            out[1, at + place] = square / factor


@brief_kernel
def _levels(traces: Traces, from_s: float, to_s: float) -> Floats:
    levels = np.empty(len(traces.delays_s))
    for place in range(len(levels)):
        levels[place] = traces.of(place).level(from_s, to_s)
    return levels


@brief_kernel
def _least_level(traces: Traces, place: int, from_s: float, to_s: float, parts: int) -> float:
    trace, step_s, least = traces.of(place), (to_s - from_s) / parts, math.inf
    for part in range(parts):
        least = min(least, trace.level(from_s + part * step_s, to_s - (parts - 1 - part) * step_s))
    return least


class References:
    """Holds the decimated samples of some rows. Times are in s from the raw sample `anchor`.

    The anchor moves on with each window, so that times stay small and keep their precision.
    """

    def __init__(self, setup: Setup, rows: list[int], first_index: int) -> None:
        self._raw_rate_hz: Final = setup.sample_rate_hz
        self._is_coarse: Final = setup.fundamental_only
        wanted_hz = _DECIMATED_RATE_HZ[setup.analysis.mode]
        self._factor: Final = max(1, int(setup.sample_rate_hz / wanted_hz))
        mean = np.full(self._factor, 1 / self._factor)
        self._weights: Final = np.convolve(np.convolve(mean, mean), np.convolve(mean, mean))
        self._first_centre: Final = first_index + len(self._weights) // 2
        self._delays_s: Final = np.array([setup.channels[row].delay_s for row in rows], float)
        self._least_delay_s: Final = float(self._delays_s.min())
        self._rows: Final = rows
        self._held: Final = Backlog(2 * len(rows))
        self._wanted: Final = np.zeros(1)
        self._awaited = 0.0
        self.rate_hz: Final = setup.sample_rate_hz / self._factor
        self.next_raw_index = first_index
        """The first raw sample that is still to be read."""
        self.anchor = first_index
        self._update(ended=False)

    def gain(self, frequency_hz: float) -> float:
        """The filter's gain for a tone of this frequency in the raw samples."""
        turns = frequency_hz / self._raw_rate_hz
        return float(np.sinc(self._factor * turns) / np.sinc(turns)) ** 4

    def _update(self, ended: bool) -> None:
        held = self._held
        first = self._first_centre + held.first * self._factor - self.anchor
        last = first + (held.end - 1 - held.first) * self._factor
        self.traces = Traces(
            held.storage,
            held.first - held.shift,
            held.end - held.shift,
            first / self._raw_rate_hz,
            last / self._raw_rate_hz,
            self._delays_s,
            self.rate_hz,
            ended,
            self._is_coarse,
            self._wanted,
        )

    def extend(self, raw: Backlog) -> None:
        """Decimate the samples that are new in `raw`."""
        fresh = raw.view(self.next_raw_index, raw.end)
        count = (fresh.shape[1] - len(self._weights)) // self._factor + 1
        if count > 0:
            at = self._held.grow(count)
            for place, row in enumerate(self._rows):
                out = self._held.storage[2 * place : 2 * place + 2]
                _decimate(fresh[row], self._weights, self._factor, out, at, count)
            self.next_raw_index += count * self._factor
            self._update(self.traces.ended)

    def end(self) -> None:
        """Mark that no more samples will come."""
        self._update(ended=True)

    def move_anchor(self, samples: int, keep_s: float) -> None:
        """Move the anchor on, and forget what lies more than `keep_s` before it."""
        self.anchor += samples
        latest_begin_s = self.traces.begin_s - self._least_delay_s - samples / self._raw_rate_hz
        self._held.forget_before(self._held.first + int((-keep_s - latest_begin_s) * self.rate_hz))
        self._awaited = 0.0
        self._update(self.traces.ended)

    @property
    def is_starved(self) -> bool:
        """Whether the samples for which `Starved` was last raised are still missing."""
        return self._held.end - self._held.first < self._awaited and not self.traces.ended

    def decide(self, function: Callable[..., _Result], *args: Any) -> _Result:
        """`function(traces, *args)`. Raises `Starved` if that read samples yet to arrive."""
        result = function(self.traces, *args)
        if self._wanted[0]:
            self._awaited, self._wanted[0] = float(self._wanted[0]), 0.0
            raise Starved
        return result

    def levels(self, from_s: float, to_s: float) -> list[float]:
        """Each reference's RMS value less DC, or 0 where a sample is bad."""
        levels: list[float] = self.decide(_levels, from_s, to_s).tolist()
        return levels


def _between(traces: Traces, place: int, from_s: float, to_s: float) -> tuple[Floats, Floats]:
    trace = traces.of(place)
    span = slice(*trace.span(from_s, to_s))
    return trace.values[span], trace.squares[span]


class Reference:
    """The channel `row`, which has this `place` among `references`. Its delay is removed."""

    def __init__(self, setup: Setup, row: int, references: References, place: int) -> None:
        self._references: Final = references
        self._delay_s: Final = setup.channels[row].delay_s
        self.row: Final = row
        self.place: Final = place
        self.is_current: Final = setup.channels[row].quantity == "current"
        self.rate_hz: Final = references.rate_hz
        self.gain: Final = references.gain
        self.decide: Final = references.decide

    @property
    def begin_s(self) -> float:
        return self._references.traces.begin_s - self._delay_s

    @property
    def end_s(self) -> float:
        return self._references.traces.end_s - self._delay_s

    @property
    def ended(self) -> bool:
        return self._references.traces.ended

    def up_to(self, time_s: float) -> tuple[Floats, Floats]:
        """The values from `begin_s` to `time_s`, and the raw mean square around each."""
        return self.between(self.begin_s, time_s)

    def between(self, from_s: float, to_s: float) -> tuple[Floats, Floats]:
        return self.decide(_between, self.place, from_s, to_s)

    def level(self, from_s: float, to_s: float, parts: int = 1) -> float:
        """The RMS value less DC in the weakest of equal parts. It is 0 where a sample is bad."""
        return self.decide(_least_level, self.place, from_s, to_s, parts)
