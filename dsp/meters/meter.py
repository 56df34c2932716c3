"""What a meter is to the chain."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ..compiled import Floats

Clock = Callable[[float], int | None]
"""UTC in ns of a recent place in the source, or None if it has no clock."""


def no_clock(position: float) -> None:
    return None


@dataclass(frozen=True)
class MeterResult:
    """A meter's subclass adds its own fields, which are published under their names."""

    topic: str
    start: float
    """In source samples, as is `end`."""
    end: float
    notes: tuple[str, ...]
    """What a person should be told: commands print these, and a verdict repeats them."""
    time_ns: int | None = field(default=None, kw_only=True)
    """UTC of `start`, for a result that lasts longer than the clock remembers."""


class Meter(ABC):
    """Made from a `Setup`. Its results must not depend on how the stream is cut into blocks."""

    known_until = math.inf
    """A window waits until this has passed its end, so that `events` can speak of all of it."""
    clock: Clock = staticmethod(no_clock)
    """The chain sets it before the first samples."""

    @abstractmethod
    def feed(
        self, samples: Floats, first_index: int, overloaded: Sequence[int] = ()
    ) -> Iterator[MeterResult]:
        """Take (channels, n) samples, which follow the last ones unless `finish` came between.

        `overloaded` has the rows for which the device reported an overload.
        """

    @abstractmethod
    def finish(self, gap: bool = False) -> Iterator[MeterResult]:
        """A gap comes, or the end."""

    def catch_up(self) -> Iterator[MeterResult]:
        """Do what `feed` has put off, since it is cheaper for many samples at once.

        This is called before each window and, live, after each block.
        """
        yield from ()

    def events(self, start: float, end: float) -> tuple[str, ...]:
        """The kinds of event that a window over this span is to name."""
        return ()
