"""The depth of a dip or the height of a swell: its extreme Urms(½), corrected for phase jumps.

A cycle that contains a jump of θ is not a whole turn of the sine, so its mean square is off by up
to sin θ / π. If two successive values close by agree on a level within that error, the level
replaces the value. All other values are kept.
"""

import math
from collections import deque
from itertools import pairwise
from typing import Final, NamedTuple

from .half_cycle import HalfCycle, Recent

# A jump spoils two values, and shows in the crossings up to a cycle before or after them.
_NEAR: Final = 3
_MIN_JUMP_CYCLES: Final = 2 / 360
_LEVEL_WITHIN: Final = 0.0015  # A fraction of the reference.


class _Value(NamedTuple):
    ratio: float
    """The value as a fraction of the reference. NaN for a value from before the event."""
    reference_v: float
    shift: float


class Depth:
    """Follows an event's extreme. `sense` is −1 for a swell, so that less is always worse."""

    def __init__(self, sense: int, recent: Recent) -> None:
        self._sense: Final = sense
        self._worst = math.inf, 0.0
        """The worst value whose neighbours have all arrived: sense × ratio, and the reference."""
        self._inner: Depth | None = None
        self._values: Final[dict[int, deque[_Value]]] = {}
        for row, before in recent.values.items():
            shifts = [*[0.0] * 2 * _NEAR, *(value.shift for value in before)]
            unknown = (_Value(math.nan, 0.0, shift) for shift in shifts)
            self._values[row] = deque(unknown, maxlen=2 * _NEAR + 1)

    def add(self, value: HalfCycle, ratio: float, reference_v: float) -> None:
        values = self._values[value.row]
        values.append(_Value(ratio, reference_v, value.shift))
        if self._sense * values[_NEAR].ratio < self._worst[0]:
            self._worst = min(self._worst, self._corrected(list(values), _NEAR))

    def contain(self, inner: "Depth") -> None:
        """A dip is at least as deep as each interruption within it."""
        if self._inner is not inner and self._inner:
            self._worst = min(self._worst, self._inner.extreme)
        self._inner = inner

    @property
    def extreme(self) -> tuple[float, float]:
        """The extreme as a fraction of the reference, and that reference."""
        worst = [self._worst, self._inner.extreme] if self._inner else [self._worst]
        for values in map(list, self._values.values()):
            latest = (at for at in range(_NEAR + 1, len(values)) if values[at].reference_v)
            worst += [self._corrected(values, at) for at in latest]
        ratio, reference_v = min(worst)
        return abs(ratio), reference_v

    def _corrected(self, values: list[_Value], at: int) -> tuple[float, float]:
        near, (ratio, reference_v, _) = values[at - _NEAR :], values[at]
        # The crossings may take two steps to follow a jump, and another jump may undo it.
        rises, falls = (sum(max(0.0, way * value.shift) for value in near) for way in (1, -1))
        jump_cycles = min(0.25, max(rises, falls))
        error = ratio * (1 / math.sqrt(1 - math.sin(2 * math.pi * jump_cycles) / math.pi) - 1)
        levels = [
            self._sense * later.ratio
            for earlier, later in pairwise(near)
            if abs(later.ratio - earlier.ratio) < _LEVEL_WITHIN
            and abs(later.ratio - ratio) <= error
        ]
        if jump_cycles < _MIN_JUMP_CYCLES or not levels:
            return self._sense * ratio, reference_v
        return max(self._sense * ratio, min(levels)), reference_v
