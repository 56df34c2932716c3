"""The views that a plot can show in place of the overview: the user's choice, and their data."""

from collections.abc import Sequence
from typing import Final, NamedTuple

from harmonicd.common.running_ranges import Array

from .line_digest import LineDigest

VIEWS: Final = ("waveform", "lines", "speeds", "spectrogram")


class Views(NamedTuple):
    """Which views to draw, and how."""

    kinds: Sequence[str] = ()
    channels: Sequence[str] = ()
    """By default, the first voltage and the first current."""
    ranges_hz: Sequence[tuple[float, float]] = ()
    """By default, one range up to order 40 and one above it."""
    speeds_hz: Sequence[float] = ()
    linear: bool = False
    percent: bool = False


class ViewData(NamedTuple):
    """The data that the views are drawn from."""

    line_digests: list[LineDigest]
    """One for the recording, then one for each recording that is shown beside it."""
    times_s: Array
    samples: Array
    """(channels, samples)"""
