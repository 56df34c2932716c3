"""A window's position in the stream, and its validity."""

from dataclasses import dataclass

from .levels import Levels


@dataclass(frozen=True)
class Frame:
    """Describes the window in a filled surface. A row is a channel's index."""

    start: float
    end: float
    duration_s: float
    cycles: int
    """Without a fundamental, the cycles of the circuit that gave the edges, or those of 50 Hz."""
    frequency_hz: float | None
    nominal_frequency_hz: float | None
    flags: tuple[str, ...]
    lost_samples: int
    overloaded: tuple[int, ...]
    damaged: tuple[int, ...]
    """Rows that hold NaN or infinity, and so have no values."""
    levels: Levels
    reference: int | None = None
    """The row that was locked to."""
    out_of_range_hz: float | None = None
    """The frequency of a steady fundamental outside the lock range."""
    off_frequency: tuple[int, ...] = ()
    """Rows that run at another frequency. The analyser adds the rows that it finds in the lines."""
    events: tuple[str, ...] = ()
    """The kinds of supply event that overlap the window."""
    bend: float = 0.0
    """The surface follows a fundamental that changes by this share of its mean."""
