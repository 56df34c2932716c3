"""What a meter is to the chain."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..compiled import Floats


@dataclass(frozen=True)
class MeterResult:
    """A meter's subclass adds its own fields, which are published under their names."""

    topic: str
    start: float
    """In source samples, as is `end`."""
    end: float
    notes: tuple[str, ...]
    """What a person should be told: commands print these, and a verdict repeats them."""


class Meter(ABC):
    """Made from a `Setup`. Its results must not depend on how the stream is cut into blocks."""

    known_until = math.inf
    """A window waits until this has passed its end, so that `events` can speak of all of it."""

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
