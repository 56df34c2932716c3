"""Moves a channel by a fraction of a sample, to the instants at which another was sampled."""

from typing import Final

import numpy as np

from ..compiled import Floats, kernel

# With this many taps on each side, the error is under 1e-5 up to 0.45 of the sample rate.
HALF_TAPS: Final = 40
_TILE: Final = 512  # The sums of this many outputs stay in the processor's L1 cache.


def shift_weights(shift: float, reach: int, half_taps: int = HALF_TAPS) -> Floats:
    """Weights on the samples from n − reach to n + reach, for the value at n + shift.

    They are a sinc under a Kaiser window, scaled so that DC keeps its value.
    """
    at = np.arange(-reach, reach + 1) - shift
    inside = np.maximum(1 - (at / half_taps) ** 2, 0)
    weights = np.sinc(at) * np.i0(min(11.5, 2.0 * half_taps) * np.sqrt(inside)) * (inside > 0)
    return np.asarray(weights / weights.sum())


@kernel
def correlate(x: Floats, weights: Floats) -> Floats:
    """Like `numpy.correlate`, but several times faster, and it releases the GIL."""
    out = np.zeros(len(x) - len(weights) + 1)
    for first in range(0, len(out), _TILE):
        tile = out[first : first + _TILE]
        # Four taps at a time, since each pass has to load and store the sums.
        for tap in range(0, len(weights) - 3, 4):
            source, (a, b, c, d) = x[first + tap :], weights[tap : tap + 4]
            for i in range(len(tile)):
                tile[i] += a * source[i] + b * source[i + 1] + c * source[i + 2] + d * source[i + 3]
        for tap in range(len(weights) - len(weights) % 4, len(weights)):
            source, a = x[first + tap :], weights[tap]
            for i in range(len(tile)):
                tile[i] += a * source[i]
    return out
