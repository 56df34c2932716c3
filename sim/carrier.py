"""The turning points of a PWM carrier, for any span of time, without computing earlier times."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Final

import numpy as np

from .times import Floats, exact

# A random carrier keeps its mean frequency exactly over each frame of this many periods,
# which is long enough to leave almost no spectral line at that frequency.
_FRAME_PERIODS: Final = 1024


@dataclass(frozen=True)
class Carrier:
    """A triangle with a top at time 0. Each period is uniformly random: 1 ± spread of the mean."""

    frequency_hz: float
    spread: float
    seed: int

    def corners_s(self, origin_s: Fraction, first_s: float, last_s: float) -> Floats:
        """The times of alternate tops and bottoms, from a top before first_s to one after last_s.

        The result, first_s and last_s are all counted from origin_s.
        """
        frame_s = _FRAME_PERIODS / exact(self.frequency_hz)
        margin_s = 4 / self.frequency_hz
        first = math.floor((origin_s + Fraction(first_s - margin_s)) / frame_s)
        last = math.floor((origin_s + Fraction(last_s + margin_s)) / frame_s)
        tops_s = np.concatenate(
            [
                float(frame * frame_s - origin_s) + self._tops(frame) * float(frame_s)
                for frame in range(first, last + 1)
            ]
        )
        start, stop = tops_s.searchsorted([first_s, last_s])
        tops_s = tops_s[start - 2 : stop + 2]
        corners_s = np.repeat(tops_s, 2)
        middles_s: Floats = (corners_s[:-1] + corners_s[1:]) / 2
        return middles_s

    def _tops(self, frame: int) -> Floats:
        """Where each period starts, as a fraction of its frame."""
        if not self.spread:
            return np.arange(_FRAME_PERIODS, dtype=float) / _FRAME_PERIODS
        random = np.random.default_rng([self.seed, frame % 2**64])
        periods = random.uniform(1 - self.spread, 1 + self.spread, _FRAME_PERIODS)
        tops: Floats = (periods.cumsum() - periods) / periods.sum()
        return tops
