"""The samples at either end of an unbroken stretch that lie in no window."""

import math
from dataclasses import dataclass

import numpy as np

from ..backlog import Backlog
from ..compiled import Floats
from ..meters.meter import MeterResult
from ..setup import Setup
from ..sync.reference import LARGEST_SAMPLE


@dataclass(frozen=True)
class RemainderPeaks(MeterResult):
    peaks: dict[str, float]
    flags: list[str]


def sound_peaks(samples: Floats) -> list[float]:
    """By row, of the samples that are not bad. NaN if all are."""
    sizes = np.abs(samples)
    highest = np.max(sizes, axis=1, where=sizes < LARGEST_SAMPLE, initial=-1.0).tolist()
    return [peak if peak >= 0 else math.nan for peak in highest]


def remainder(setup: Setup, raw: Backlog, first: int, end: int) -> list[RemainderPeaks]:
    """An inrush may be over before the first zero crossing, and its peak still counts."""
    if end <= first:
        return []
    highest = sound_peaks(raw.view(first, end))
    peaks = {
        channel.name: peak / setup.mains_gain(channel)
        for channel, peak in zip(setup.channels, highest, strict=True)
    }
    return [RemainderPeaks("remainder", first, end, (), peaks, [])]
