"""One channel's own zero crossings, every half cycle, running on through any fault.

A sine is fitted over the cycle around each crossing. A step falsifies the two fits that hold it,
so the crossing is the median of five, and the period that of the last nine that were steady.
"""

import math
from typing import Final

import numpy as np

from ..compiled import Floats, kernel, turned
from ..liveness import WEAK
from ..sync.robust_fit import median
from .bins import Bins

_RANGE_HZ: Final = (38.0, 76.0)  # The lock range, and 10 %.
_LEAST_SHARE: Final = 0.2  # Of the AC power. A rectifier's current has more, and noise less.
_STEADY: Final = 0.05  # A lesser step in amplitude moves a fit by 0.25 % of a cycle at most.
_LEVEL: Final = 0.02  # Two fits that agree so well give a level.
# After so many half cycles without a period, the next few replace all that are remembered.
_STALE, _FRESH = 25, 7
_GUESSES_HZ: Final = (46.0, 55.0, 64.0)  # One is within 9 % of any in the lock range.
_FIRST_CYCLES, _FIRST_PASSES = 2.5, 8

_COLUMNS: Final = 7
POSITION, PERIOD, FUNDAMENTAL, SHARE, AHEAD, STEADY_AHEAD, SHIFT = range(_COLUMNS)
"""What `Crossings.advance` gives of each crossing: its place and the period, in bins; the RMS value
and the share of the fundamental in the cycle before (0 until the period is known); its RMS value
two crossings on, and the same or 0 if it is not steady there; and by what part of a cycle the
crossing missed its time."""


@kernel
def _fit(x: Floats, first: int, centre: float, period: float) -> tuple[float, float, float]:
    """The crossing nearest to `centre`, the fundamental's RMS value, and its share of the power."""
    start, end = max(0.0, centre - period / 2), centre + period / 2
    turn, z = turned(1 / period), turned((int(start) + 0.5 - centre) / period)
    w = sx = sxx = 0.0
    sz = szz = sxz = 0j
    for i in range(int(start), math.ceil(end)):
        weight, value = min(end, i + 1.0) - max(start, float(i)), x[i - first]
        w, sx, sxx = w + weight, sx + weight * value, sxx + weight * value * value
        sz, szz, sxz = sz + weight * z, szz + weight * z * z, sxz + weight * value * z
        z *= turn
    # Least squares of x on a constant and Re(a z̄), which is exact for a sine at any rate.
    own, mirror, given = w - abs(sz) ** 2 / w, szz - sz * sz / w, sxz - sx * sz / w
    a = 2 * (own * given - mirror * given.conjugate()) / (own * own - abs(mirror) ** 2)
    share = (a * given.conjugate()).real / (sxx - sx * sx / w)
    if not _LEAST_SHARE < share < 2:
        return centre, 0.0, 0.0
    return centre - math.atan(a.real / a.imag) / (2 * math.pi) * period, abs(a) / 2**0.5, share


@kernel
def _advance(
    x: Floats, first: int, until: float, ended: bool, fits: Floats, periods: Floats, state: Floats
) -> Floats:
    """`fits` holds the last five fits. `state`: the last crossing, the highest steady level, the
    half cycles since a period was seen, and the shortest and longest period."""
    out, count = np.empty((_COLUMNS, int(4 * len(x) / state[3]) + 8)), 0
    guesses = np.empty(5)
    while True:
        period = median(periods)
        centre = fits[4, 0] + period / 2
        arrived = centre + period / 2 <= until
        if count == out.shape[1] or not (arrived or (ended and state[0] < until)):
            return out[:, :count]
        crossing, level, share = _fit(x, first, centre, period) if arrived else (centre, 0.0, 0.0)
        for k in range(4):
            fits[k, 0], fits[k, 1], fits[k, 2] = fits[k + 1, 0], fits[k + 1, 1], fits[k + 1, 2]
        # Without voltage it runs on from the last crossing, which no step has falsified.
        live = level > WEAK * state[1]
        crossing = crossing if live else state[0] + 1.5 * period
        fits[4, 0], fits[4, 1], fits[4, 2] = crossing, level, share

        if WEAK * level > state[1] and state[2] < _STALE:  # The period was that of hum.
            state[2] = _STALE - 1 + _FRESH
        least, most = min(fits[2, 1], fits[3, 1], level), max(fits[2, 1], fits[3, 1], level)
        seen = fits[4, 0] - fits[2, 0]
        if live and most < least * (1 + _STEADY) and state[3] < seen < state[4]:
            for k in range(len(periods) - 1):
                periods[k] = seen if state[2] >= _STALE else periods[k + 1]
            periods[-1], state[1] = seen, max(state[1], least)
            state[2] = state[2] - 1 if state[2] >= _STALE else 0
        else:
            state[2] = state[2] + 1 if state[2] < _STALE - 1 else _STALE - 1 + _FRESH

        for k in range(5):
            guesses[k] = fits[k, 0] + (2 - k) * period / 2
        position = max(median(guesses), state[0] + period / 4)
        out[POSITION, count], out[PERIOD, count], out[AHEAD, count] = position, period, level
        out[STEADY_AHEAD, count] = level if abs(level - fits[3, 1]) < _LEVEL * level else 0.0
        out[FUNDAMENTAL, count], out[SHARE, count] = fits[1, 1], fits[1, 2] * (state[2] < _STALE)
        out[SHIFT, count] = (position - state[0]) / period - 0.5
        state[0], count = position, count + 1


class Crossings:
    """Positions are those of the bins, with the channel's delay removed."""

    def __init__(self, bins: Bins, row: int, nominal_hz: float | None) -> None:
        self._bins: Final = bins
        self._row: Final = row
        self._usual: Final = bins.rate_hz / (nominal_hz or 50.0)
        self._fits: Floats | None = None
        self._periods: Final = np.empty(9)
        shortest, self.longest = (bins.rate_hz / hz for hz in reversed(_RANGE_HZ))
        self._state: Final = np.array([-math.inf, 0.0, 0.0, shortest, self.longest])

    @property
    def last(self) -> float:
        return float(self._state[0]) - self._bins.delays[self._row]

    def advance(self, margin: float, ended: bool) -> Floats:
        """(7, new crossings). So many bins at the end are left alone, unless no more come."""
        bins = self._bins
        until = bins.held.end - (0.0 if ended else margin)
        if self._fits is None:
            earliest = bins.earliest[self._row]
            if until - earliest < _FIRST_CYCLES * self.longest and not ended:
                return np.empty((_COLUMNS, 0))
            self._fits = self._begin(bins.row(3 * self._row), earliest, until)
        means, first = bins.row(3 * self._row), bins.held.first
        found = _advance(means, first, until, ended, self._fits, self._periods, self._state).copy()
        if delay := bins.delays[self._row]:
            found[POSITION] -= delay
        return found

    def _begin(self, x: Floats, earliest: int, until: float) -> Floats:
        """Take the period from the first two cycles, and make up the fits before the first."""
        x, until = x[earliest:], until - earliest
        tried = [self._first_cycles(x, until, self._bins.rate_hz / hz) for hz in _GUESSES_HZ]
        share, period, crossing, level = max(tried)
        if not share:
            period, crossing, level = self._usual, self._usual / 2, 0.0
        self._periods[:] = period
        fits = np.array(
            [(earliest + crossing + k * period / 2, level, share) for k in range(-4, 1)]
        )
        self._state[:3] = fits[2, 0], level, 0 if share else _STALE - 1 + _FRESH
        return fits

    def _first_cycles(self, x: Floats, until: float, period: float) -> tuple[float, ...]:
        """The fundamental's share, period, crossing and level, from a guess. All 0 without one."""
        for _ in range(_FIRST_PASSES):
            if not self._state[3] < period < min(self.longest, until / 2):
                return 0.0, 0.0, 0.0, 0.0
            crossing, level, share = _fit(x, 0, period / 2, period)
            later, _, later_share = _fit(x, 0, min(crossing + period, until - period / 2), period)
            used, period = period, later - crossing
        return min(share, later_share), used, crossing, level
