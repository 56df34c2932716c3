"""The one protocol that a card, the simulated device and a recording all follow."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from harmonicd.dsp.setup import Analysis, Channel, Setup
from harmonicd.errors import HarmonicdError


class SourceFault(HarmonicdError):
    """A fault that may pass: close the source, wait, and open it again.

    Any other `HarmonicdError` from a source is final, such as a wrong setting.
    """


@dataclass(frozen=True)
class SourceInfo:
    """What an opened source really delivers, which may differ from what was asked of it."""

    description: str
    sample_rate_hz: float
    channels: tuple[Channel, ...]
    live: bool = True
    """False for a recording, whose times come from `start_time_ns` and not the host clock."""
    start_time_ns: int | None = None
    """UTC of a recording's sample 0, where it has a clock."""
    simulated: bool = False
    first_index: int = 0
    """Where a part of a recording begins."""
    flagged: tuple[tuple[str, int, int], ...] = ()
    """The flags that a recording's source gave its samples, each with its first and end index."""

    def setup(self, analysis: Analysis) -> Setup:
        return Setup(self.sample_rate_hz, self.channels, analysis, self.first_index)

    def time_ns(self, position: float) -> int | None:
        """UTC of a place in a recording, given in samples."""
        if self.start_time_ns is None:
            return None
        return self.start_time_ns + round(position / self.sample_rate_hz * 1e9)


@dataclass(frozen=True)
class Block:
    """Consecutive samples. The array is the receiver's to keep, but not to change."""

    first_index: int
    """Counted from `start`. A jump past the previous block's end means that samples were lost."""
    samples: NDArray[np.float64]
    """(channels, n), in volts and amperes, in any memory order."""
    overloaded: tuple[int, ...] = ()
    """Rows for which the device itself reported an overload."""
    backlog: int = 0
    """Samples that the device had already acquired after this block when it was read."""
    flags: tuple[str, ...] = ()
    """Why the source doubts these samples, such as `misaligned`. Their results get the same."""

    @property
    def count(self) -> int:
        return int(self.samples.shape[1])

    @property
    def end_index(self) -> int:
        return self.first_index + self.count


class Source(Protocol):
    """Called in the order open, start, read …, close, and again from open after a fault."""

    def open(self) -> SourceInfo:
        """Set the device up without starting it."""

    def start(self) -> None:
        """Begin to acquire. Sample 0 is taken now."""

    def read(self) -> Block | None:
        """Wait, for about a second at most, for the next block. None is the end of the stream.

        Empty blocks before the first samples say that sample 0 has yet to be taken.
        """

    def close(self) -> None:
        """Release the device. Never raises, and may be called in any state."""
