"""RMS, peak and power from the raw samples, so that they cover the source's whole bandwidth.

A sum between fractional positions is the difference of the running sum at the two, and the
running sum is interpolated by a polynomial through six of its values.
"""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from ..backlog import Backlog
from ..compiled import Floats, Indices, inner, kernel
from ..setup import Setup

Bits = NDArray[np.int64]


@dataclass(frozen=True)
class Levels:
    """Each by channel. The mean square is not finite where a sample was not."""

    mean_square: list[float]
    lowest: list[float]
    highest: list[float]
    mean_product: list[float]
    """By phase: the mean of u × i, or NaN where the two are not sampled at the same instants."""


@inner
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


@inner
def _ordered(bits: int) -> int:
    """Turns a number's bits into an integer that sorts as the number does, and back again."""
    return bits ^ (bits >> 63 & 2**63 - 1)


@kernel
def _measure(
    held: Floats, bits: Bits, skip: int, at: float, length: float, delays: Floats, partners: Indices
) -> tuple[Floats, Bits]:
    """By channel, the mean square and the mean product with the partner; and the two extremes.

    Those are found among the `bits` of the samples, since the compiler vectorises a running
    extreme of integers, and not one of floating-point numbers.
    """
    means, extremes = np.empty((2, len(held))), np.empty((2, len(held)), np.int64)
    for row in range(len(held)):
        x, y, start = held[row, skip:], held[partners[row], skip:], at + delays[row]
        own, end = bits[row, skip:], start + length
        square = _edge(x, x, end) - _edge(x, x, start)
        product = _edge(x, y, end) - _edge(x, y, start)
        # The sums begin with the nearest sample, and the extremes with the first that is inside.
        first, inside = math.floor(start + 0.5), math.ceil(start)
        if first < inside:
            square, product = square + x[first] * x[first], product + x[first] * y[first]
        lowest = highest = _ordered(own[math.ceil(end) - 1])
        for signed in range(inside, math.floor(end + 0.5)):
            i = np.uintp(signed)
            square, product = square + x[i] * x[i], product + x[i] * y[i]
            lowest, highest = min(lowest, _ordered(own[i])), max(highest, _ordered(own[i]))
        means[0, row] = square / length
        means[1, row] = product / length if partners[row] != row else math.nan
        extremes[0, row], extremes[1, row] = _ordered(lowest), _ordered(highest)
    return means, extremes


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
        held, skip, at = raw.storage, raw.first - raw.shift, origin - raw.first + start
        means, extremes = _measure(
            held, held.view(np.int64), skip, at, end - start, self._delays, self._partners
        )
        (mean_square, products), (lowest, highest) = means.tolist(), extremes.view(float).tolist()
        return Levels(mean_square, lowest, highest, [products[i] for i in self._currents])
