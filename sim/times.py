"""Time as an exact origin plus small offsets, so that it is still precise after a year."""

import bisect
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Final, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Seconds = float | Fraction
_Result = TypeVar("_Result")

# If rounding puts a sample less than this before an event, it counts as at the event.
_TIE_S: Final = 1e-13


def exact(value: Seconds) -> Fraction:
    """The number as it was written: 0.1 is a tenth, not the nearest binary fraction."""
    return value if isinstance(value, Fraction) else Fraction(str(value))


class Times:
    """The instants origin_s + offsets_s, in rising order, with a cache of results for them."""

    def __init__(self, origin_s: Fraction, offsets_s: Floats) -> None:
        self.origin_s: Final = origin_s
        self.offsets_s: Final = offsets_s
        self._cache: dict[Hashable, Any] = {}

    def once(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        """Compute a result once for each key. All callers share it, so none may change it."""
        if key not in self._cache:
            self._cache[key] = compute()
        result: _Result = self._cache[key]
        return result

    def part(self, span: slice) -> "Times":
        if span == slice(0, len(self.offsets_s)):
            return self
        key = (span.start, span.stop)
        return self.once(key, lambda: Times(self.origin_s, self.offsets_s[span]))


@dataclass(frozen=True)
class Place:
    """A piece of a timeline, in one of its repetitions."""

    lap: int
    """The number of the repetition, from 0."""
    piece: int
    start_s: Fraction


class Schedule:
    """A timeline of consecutive pieces. The first starts at 0, and also covers negative times."""

    def __init__(self, starts_s: Sequence[Seconds], repeat_s: Seconds | None) -> None:
        self._repeat_s: Final = None if repeat_s is None else exact(repeat_s)
        starts = [exact(start) for start in starts_s]
        if not starts or starts[0] != 0 or starts != sorted(starts):
            raise ValueError("the times must start at 0 and rise")
        if self._repeat_s is not None and self._repeat_s <= 0:
            raise ValueError("repeat_s must be positive")
        self._starts_s: Final = [s for s in starts if self._repeat_s is None or s < self._repeat_s]

    def locate(self, time_s: Fraction) -> Place:
        lap = max(0, time_s // self._repeat_s) if self._repeat_s else 0
        lap_start_s = lap * (self._repeat_s or 0)
        piece = max(0, bisect.bisect_right(self._starts_s, time_s - lap_start_s) - 1)
        return Place(lap, piece, lap_start_s + self._starts_s[piece])

    def split(self, times: Times) -> Iterator[tuple[Place, slice]]:
        """Each piece that the times touch, and the slice of the times that lie in it."""
        first, count = 0, len(times.offsets_s)
        while first < count:
            place = self.locate(times.origin_s + Fraction(times.offsets_s[first] + _TIE_S))
            end_s, stop = self._end_s(place), count
            if end_s is not None:
                edge_s = float(end_s - times.origin_s) - _TIE_S
                stop = max(first + 1, int(times.offsets_s.searchsorted(edge_s)))
            yield place, slice(first, stop)
            first = stop

    def _end_s(self, place: Place) -> Fraction | None:
        following = place.piece + 1
        end_s = self._starts_s[following] if following < len(self._starts_s) else self._repeat_s
        return None if end_s is None else end_s + place.lap * (self._repeat_s or 0)
