"""One value of Urms(½), and the event that many of them make (IEC 61000-4-30, 5.4)."""

from collections import deque
from dataclasses import dataclass
from typing import Final, NamedTuple

from ..compiled import Floats
from .bins import BAD
from .meter import MeterResult

_BEFORE: Final = 10
# Of a longer trace, this many values at its start and at its end are kept, for each channel.
_KEPT: Final = 128


class HalfCycle(NamedTuple):
    position: float
    """The end of its cycle, in source samples, as is `period`."""
    row: int
    period: float
    fundamental: float
    share: float
    ahead: float
    steady_ahead: float
    shift: float
    """These five are as `Crossings.advance` gives them."""
    dc: float
    """Roughly: the mean of the bins that its cycle touches."""
    rms: float
    half_rms: float
    damage: float
    """How its cycle clipped, or `BAD`, or 0."""

    @property
    def flag(self) -> str:
        return flag_of(self.damage)


POSITION, ROW, PERIOD, AHEAD, RMS, DAMAGE = map(
    HalfCycle._fields.index, ("position", "row", "period", "ahead", "rms", "damage")
)
"""Many values travel as an array with a row for each field, since few are ever looked at."""


def one_by_one(values: Floats) -> list[HalfCycle]:
    return [HalfCycle(position, int(row), *rest) for position, row, *rest in values.T.tolist()]


def flag_of(damage: float) -> str:
    return "bad_samples" if damage == BAD else "overload" if damage else ""


@dataclass(frozen=True)
class Disturbance(MeterResult):
    kind: str
    duration_s: float
    channels: list[str]
    extreme_v: float
    extreme_percent: float
    reference_v: float
    reference_kind: str
    ongoing: bool
    flags: list[str]
    trace: dict[str, dict[str, list[float]]]
    max_change_percent: float | None = None
    steady_change_percent: float | None = None
    renewal: bool = False


class Recent:
    """The last few values of each voltage, with which a trace begins."""

    def __init__(self, rows: list[int]) -> None:
        self._values: Final = {row: deque[HalfCycle](maxlen=_BEFORE) for row in rows}
        self._arrays: Final = {row: deque[Floats](maxlen=_BEFORE) for row in rows}
        self.gap_until = -1.0
        """An event that starts before this touches the gap that came last."""

    def extend(self, row: int, values: Floats) -> None:
        self._arrays[row].append(values)

    @property
    def values(self) -> dict[int, deque[HalfCycle]]:
        for row, arrays in self._arrays.items():
            while arrays:
                self._values[row] += one_by_one(arrays.popleft()[:, -_BEFORE:])
        return self._values


class Episode:
    """What is kept of an event while it lasts. Its size is bounded."""

    def __init__(self, first: HalfCycle, recent: Recent) -> None:
        self.start: Final = first.position
        self.rows: Final[set[int]] = set()
        self.flags: Final = {"gap"} if first.position < recent.gap_until else set()
        self.flags.update(before.flag for before in list(recent.values[first.row])[-1:])
        self._heads: Final = {row: list(values) for row, values in recent.values.items()}
        self._tails: Final = {row: deque[HalfCycle](maxlen=_KEPT) for row in recent.values}

    def add(self, value: HalfCycle) -> None:
        head = self._heads[value.row]
        (head if len(head) < _KEPT else self._tails[value.row]).append(value)
        self.flags.add(value.flag)

    def trace(self, names: dict[int, str]) -> dict[str, dict[str, list[float]]]:
        kept = {row: [*head, *self._tails[row]] for row, head in self._heads.items()}
        return {
            names[row]: {
                "positions": [value.position for value in values],
                "urms_half": [value.rms for value in values],
            }
            for row, values in kept.items()
        }
