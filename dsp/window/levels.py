"""RMS, peak and power from the raw samples, so that they cover the source's whole bandwidth.

A sum between fractional positions is the difference of the running sum at the two, and the
running sum is interpolated by a polynomial through six of its values.
"""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from ..backlog import Backlog
from ..compiled import Floats, Indices, kernel
from ..setup import Setup

_PIECE: Final = 2048
_SIDE_BY_SIDE: Final = 128


@dataclass(frozen=True)
class Levels:
    """Each by channel. The mean square is not finite where a sample was not."""

    mean_square: list[float]
    lowest: list[float]
    highest: list[float]
    mean_product: list[float]
    """By phase: the mean of u × i, or NaN where the two are not sampled at the same instants."""


@kernel
def _edge(x: Floats, y: Floats, position: float) -> float:
    """The sum of x y from the sample nearest to `position` up to that position."""
    nearest = math.floor(position + 0.5)
    fraction = position + 0.5 - nearest
    running = -(x[nearest - 2] * y[nearest - 2] + x[nearest - 1] * y[nearest - 1])
    total = 0.0
    for node in range(-2, 4):
        weight = 1.0
        for other in range(-2, 4):
            if other != node:
                weight *= (fraction - other) / (node - other)
        total += weight * running
        if node < 3:
            running += x[nearest + node] * y[nearest + node]
    return total


@kernel
def _sum_product(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def _widen(x: Floats, lowest: Floats, highest: Floats) -> None:
    """Extremes are kept side by side, because one running extreme would not be vectorised."""
    width = len(lowest)
    whole = len(x) - len(x) % (4 * width)
    for at in range(0, whole, 4 * width):
        a, b, c, d = x[at:], x[at + width :], x[at + 2 * width :], x[at + 3 * width :]
        for i in range(width):
            lowest[i] = min(lowest[i], min(min(a[i], b[i]), min(c[i], d[i])))
            highest[i] = max(highest[i], max(max(a[i], b[i]), max(c[i], d[i])))
    for value in x[whole:]:
        lowest[0], highest[0] = min(lowest[0], value), max(highest[0], value)


@kernel
def _measure(
    held: Floats,
    skip: int,
    at: float,
    length: float,
    delays: Floats,
    partners: Indices,
    out: Floats,
) -> None:
    """Fill (4, channels): mean square, lowest, highest, and the mean product with the partner.

    Each row is taken in pieces that stay in the processor's first cache for all four.
    """
    lowest, highest = np.empty(_SIDE_BY_SIDE), np.empty(_SIDE_BY_SIDE)
    for row in range(len(held)):
        x, y, start = held[row, skip:], held[partners[row], skip:], at + delays[row]
        end = start + length
        square, product = _edge(x, x, end) - _edge(x, x, start), math.nan
        if partners[row] != row:
            product = _edge(x, y, end) - _edge(x, y, start)
        first, last = math.floor(start + 0.5), math.floor(end + 0.5)
        inner, outer = math.ceil(start), math.ceil(end)
        lowest[:] = highest[:] = x[outer - 1]
        for low in range(first, last, _PIECE):
            high = min(low + _PIECE, last)
            square += _sum_product(x[low:high], x[low:high])
            if partners[row] != row:
                product += _sum_product(x[low:high], y[low:high])
            _widen(x[max(low, inner) : high], lowest, highest)
        out[0, row], out[3, row] = square / length, product / length
        out[1, row], out[2, row] = lowest.min(), highest.max()


class LevelMeter:
    """Measures one window, each channel shifted by its delay."""

    def __init__(self, setup: Setup) -> None:
        self._delays: Final = np.array([c.delay_s * setup.sample_rate_hz for c in setup.channels])
        self._currents: Final = [i for _, i in setup.phases]
        self._partners: Final = np.arange(len(setup.channels))
        for u, i in setup.phases:
            if self._delays[u] == self._delays[i]:
                self._partners[i] = u

    def measure(self, raw: Backlog, origin: int, start: float, end: float) -> Levels:
        out = np.empty((4, len(self._delays)))
        held, at = raw.storage, origin - raw.first + start
        _measure(held, raw.first - raw.shift, at, end - start, self._delays, self._partners, out)
        mean_square, lowest, highest, products = out.tolist()
        return Levels(mean_square, lowest, highest, [products[i] for i in self._currents])
