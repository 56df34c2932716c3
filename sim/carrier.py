"""The turning points of a PWM carrier, for any span of time, without computing earlier times."""

import math
from fractions import Fraction
from typing import Final

import numpy as np

from .times import Floats, Times, exact

# A random carrier keeps its mean frequency exactly over each frame of this many periods,
# which is long enough to leave almost no spectral line at that frequency.
_FRAME_PERIODS: Final = 1024


def carrier_corners_s(
    frequency_hz: float, spread: float, seed: int, times: Times, margin_s: float
) -> Floats:
    """The times of a triangle's alternate tops and bottoms, counted from `times.origin_s`.

    They run from a top before `times` to one after them, with `margin_s` to spare at both ends.
    The triangle has a top at time 0. Each period is uniformly random: 1 ± spread of the mean.
    """
    origin_s = times.origin_s
    first_s, last_s = times.offsets_s[0] - margin_s, times.offsets_s[-1] + margin_s
    frame_s = _FRAME_PERIODS / exact(frequency_hz)
    first = math.floor((origin_s + Fraction(first_s - 4 / frequency_hz)) / frame_s)
    last = math.floor((origin_s + Fraction(last_s + 4 / frequency_hz)) / frame_s)
    frames_s = [
        float(frame * frame_s - origin_s) + _tops(frame, spread, seed) * float(frame_s)
        for frame in range(first, last + 1)
    ]
    tops_s = np.concatenate(frames_s)
    start, stop = tops_s.searchsorted([first_s, last_s])
    doubled_s = np.repeat(tops_s[start - 2 : stop + 2], 2)
    corners_s: Floats = (doubled_s[:-1] + doubled_s[1:]) / 2
    return corners_s


def _tops(frame: int, spread: float, seed: int) -> Floats:
    """Where each period starts, as a fraction of its frame."""
    if not spread:
        return np.arange(_FRAME_PERIODS, dtype=float) / _FRAME_PERIODS
    random = np.random.default_rng([seed, frame % 2**64])
    periods = random.uniform(1 - spread, 1 + spread, _FRAME_PERIODS)
    tops: Floats = (periods.cumsum() - periods) / periods.sum()
    return tops
