"""A window's place in the stream, and what is known of its validity."""

from dataclasses import dataclass

from .levels import Levels


@dataclass(frozen=True)
class Frame:
    """What goes with a filled surface."""

    start: float
    end: float
    duration_s: float
    cycles: int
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
    """A steady fundamental that may not be locked to."""
    off_frequency: tuple[int, ...] = ()
    """Rows that do not fit the window. The analyser adds those that its lines show."""
    events: tuple[str, ...] = ()
    """The kinds of event of the supply that touch the window."""
