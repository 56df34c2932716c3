"""What a meter is to the chain."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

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


class Meter(Protocol):
    """Made from a `Setup`. Its results must not depend on how the stream is cut into blocks."""

    def feed(self, samples: Floats, first_index: int) -> Iterator[MeterResult]:
        """Take (channels, n) samples, which follow the last ones unless `finish` came between."""

    def finish(self) -> Iterator[MeterResult]:
        """A gap comes, or the end."""
