"""The line filter: a Kaiser-windowed sinc, tabulated for every position between two samples.

    h(t) = 2 fc sinc(2 fc t) I0(β √(1 − (2t / taps)²)) / I0(β),    t and 1 / fc in samples

It is flat over the usable band. Its stop band covers everything that could alias into that band:
the source's images from (rate − band) up, and the resampler's aliases from (output rate − band) up.
"""

import math
from functools import lru_cache
from typing import Final

import numpy as np

from ..compiled import Floats, aligned_zeros
from ..setup import POINTS

LANES: Final = 4
"""The taps are summed in vectors of this length."""
_ATTENUATION_DB: Final = 140.0
_BETA: Final = 0.1102 * (_ATTENUATION_DB - 8.7)
# Kaiser's estimate: taps × (transition width / sample rate) is this constant.
_TAPS_BY_WIDTH: Final = (_ATTENUATION_DB - 7.95) / (2.285 * 2 * math.pi)
# A wider transition would save little, and would pass more of what lies above the band.
_WIDEST_TRANSITION_HZ: Final = 92e3


def count_taps(rate_hz: float, band_hz: float, window_s: float) -> int:
    """The filter's length for a window of this duration: a whole number of vectors."""
    transition_hz = min(_WIDEST_TRANSITION_HZ, min(rate_hz, POINTS / window_s) - 2 * band_hz)
    return LANES * math.ceil(_TAPS_BY_WIDTH * rate_hz / transition_hz / LANES)


@lru_cache(maxsize=8)
def tabulate(rate_hz: float, band_hz: float, taps: int) -> Floats:
    """(phases + 1, taps). Row p gives the value p / phases past the sample at taps / 2 − 1."""
    passed = band_hz / rate_hz
    cutoff = passed + _TAPS_BY_WIDTH / taps / 2
    # Interpolating linearly between rows errs by (2π f / phases)² / 8 in the band, under 1e-6,
    # and leaves images of (f / phases)² from the transition, under 1e-5.
    phases = math.ceil(max(2400 * passed, 400 * cutoff))
    t = np.arange(taps) - (taps // 2 - 1) - np.arange(phases + 1)[:, None] / phases
    taper = np.i0(_BETA * np.sqrt(np.maximum(0.0, 1 - (2 * t / taps) ** 2))) / np.i0(_BETA)
    table = aligned_zeros(phases + 1, taps)
    table[:] = 2 * cutoff * np.sinc(2 * cutoff * t) * taper
    return table
