"""What `--view` can show in place of the overview, and what those pictures are drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

from harmonicd.common.running_ranges import Array

from .line_digest import LineDigest

VIEWS: Final = ("waveform", "lines", "speeds", "spectrogram")


@dataclass(frozen=True)
class Views:
    kinds: Sequence[str] = ()
    channels: Sequence[str] = ()
    """Where none are named, the first voltage and the first current."""
    ranges_hz: Sequence[tuple[float, float]] = ()
    """Where none are given, the orders up to 40 and, beside them, the rest."""
    speeds_hz: Sequence[float] = ()
    linear: bool = False
    percent: bool = False


class Viewed(NamedTuple):
    lines: list[LineDigest]
    """Of the recording, and of those that are shown beside it."""
    times_s: Array
    samples: Array
    """(channels, n)"""
