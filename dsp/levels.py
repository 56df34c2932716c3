"""RMS, peak and power from the raw samples, so that they cover the source's whole bandwidth.

A sum between fractional positions is the difference of the running sum at the two, and the
running sum is interpolated by a polynomial through six of its values.
"""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from .backlog import Backlog
from .compiled import Floats, kernel
from .setup import Setup


@dataclass(frozen=True)
class Levels:
    """Each (channels,), and not finite where a sample was not."""

    mean_square: Floats
    lowest: Floats
    highest: Floats
    mean_product: Floats
    """(phases,): the mean of u × i, or NaN where the two are not sampled at the same instants."""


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
def _mean_product(x: Floats, y: Floats, start: float, end: float) -> float:
    first, last = math.floor(start + 0.5), math.floor(end + 0.5)
    inner_x, inner_y = x[first:last], y[first:last]
    total = 0.0
    for i in range(len(inner_x)):
        total += inner_x[i] * inner_y[i]
    return (total + _edge(x, y, end) - _edge(x, y, start)) / (end - start)


class LevelMeter:
    """Measures one window, each channel shifted by its delay."""

    def __init__(self, setup: Setup) -> None:
        self._delays: Final = [c.delay_s * setup.sample_rate_hz for c in setup.channels]
        self._phases: Final = setup.phases

    def measure(self, raw: Backlog, origin: int, start: float, end: float) -> Levels:
        held = list(raw.view(raw.first, raw.end))
        shifts = [origin - raw.first + delay for delay in self._delays]
        rows = []
        for x, shift in zip(held, shifts, strict=True):
            mean_square = _mean_product(x, x, start + shift, end + shift)
            inside = x[math.ceil(start + shift) : math.ceil(end + shift)]
            rows.append((mean_square, np.minimum.reduce(inside), np.maximum.reduce(inside)))
        products = [
            _mean_product(held[u], held[i], start + shifts[u], end + shifts[u])
            if shifts[u] == shifts[i]
            else math.nan
            for u, i in self._phases
        ]
        mean_square, lowest, highest = np.array(rows).T
        return Levels(mean_square, lowest, highest, np.array(products))
