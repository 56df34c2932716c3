"""The interface between a meter and the chain."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

from ..compiled import Floats

Clock = Callable[[float], int | None]
"""Gives the UTC in ns of a recent position in the source, or None if the source has no clock."""


def no_clock(position: float) -> None:
    return None


@dataclass(frozen=True)
class MeterResult:
    """The base of a meter's results. A subclass's fields are published under their names."""

    topic: str
    start: float
    """In source samples, as is `end`."""
    end: float
    notes: tuple[str, ...]
    """Sentences for the user, naming no setting. Commands print them, and verdicts repeat them."""
    time_ns: int | None = field(default=None, kw_only=True)
    """UTC of `start`, for a result that lasts longer than the clock remembers."""


class Meter(ABC):
    """A measurement made from a `Setup`. Its results must not depend on where blocks begin."""

    known_until = math.inf
    """A window waits until this position passes its end, so that `events` covers all of it."""
    clock: Clock = staticmethod(no_clock)
    """The chain sets it before the first samples."""
    heavy_topics: Collection[str] = ("half_cycles",)
    """The expensive results that someone wants. The chain sets it before the first samples."""

    @abstractmethod
    def feed(
        self, samples: Floats, first_index: int, overloaded: Sequence[int] = ()
    ) -> Iterator[MeterResult]:
        """Take (channels, n) samples, which follow the last ones unless `finish` came between.

        `overloaded` has the rows for which the device reported an overload.
        """

    @abstractmethod
    def finish(self, gap: bool = False) -> Iterator[MeterResult]:
        """Yield the results that are left, at a gap or at the end of the stream."""

    def catch_up(self) -> Iterator[MeterResult]:
        """Do the work that `feed` put off because it is cheaper in bulk.

        This is called before each window and, live, after each block.
        """
        yield from ()

    def events(self, start: float, end: float) -> tuple[str, ...]:
        """To tag windows, return the kinds of event that overlap this span."""
        return ()
