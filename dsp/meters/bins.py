"""Every channel's mean and mean square over bins of a few samples, and integrals of them.

Squaring comes before thinning, so an RMS value covers the source's whole bandwidth. Positions are
in bins from the stretch's beginning: bin i reaches from i to i + 1.
"""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from ..backlog import Backlog
from ..compiled import Floats, kernel
from ..setup import Setup

_RATE_HZ: Final = 6400.0  # A bin is then at most 4° of the fundamental.
CLIPPED_HIGH, CLIPPED_LOW = 1, 2
# Bins to each side of an edge that its interpolation takes: more where a cycle has few.
_NODES, _NODES_WHEN_SLOW, _SLOW_HZ = 3, 8, 1500.0
_STEP: Final = 1.5  # Of a cycle's highest square. Six samples a cycle may miss its crest by 1.34.


@kernel
def _fill(x: Floats, factor: int, low: float, high: float, out: Floats, at: int) -> None:
    """`out` is the channel's three rows: the mean, the mean square, and how it clipped."""
    for m in range(len(x) // factor):
        span, total, square = x[m * factor : (m + 1) * factor], 0.0, 0.0
        for i in range(len(span)):
            total, square = total + span[i], square + span[i] * span[i]
        clipped = 0
        if square >= min(low * low, high * high) or not low < 0 < high:
            for i in range(len(span)):
                clipped |= CLIPPED_HIGH * (span[i] >= high) | CLIPPED_LOW * (span[i] <= low)
        out[0, at + m], out[1, at + m], out[2, at + m] = total / factor, square / factor, clipped


@kernel
def _part(x: Floats, whole: int, fraction: float, most_nodes: int, ceiling: float) -> float:
    """The integral over a fraction of bin `whole`, by a polynomial through the running sums.

    It stops short of a bin above `ceiling`, since it would ring there and deepen a dip.
    """
    nodes, most_nodes = 1, min(most_nodes, whole + 1, len(x) - whole)
    while nodes < most_nodes and x[whole - nodes] <= ceiling and x[whole + nodes] <= ceiling:
        nodes += 1
    total = running = 0.0
    for i in range(1 - nodes, 0):
        running -= x[whole + i]
    for node in range(1 - nodes, nodes + 1):
        above = below = 1.0
        for other in range(1 - nodes, nodes + 1):
            if other != node:
                above, below = above * (fraction - other), below * (node - other)
        total += running * above / below
        if node < nodes:
            running += x[whole + node]
    return total


@kernel
def _levels(
    squares: Floats, clips: Floats, first: int, ends: Floats, periods: Floats, nodes: int
) -> Floats:
    out = np.full((3, len(ends)), math.nan)
    for k in range(len(ends)):
        # An edge on the stream's first sample may be found a trifle before it.
        if ends[k] - periods[k] < -0.01 or ends[k] >= first + len(squares):
            continue
        to = int(ends[k]) - first
        clipped, ceiling = 0, 0.0
        for i in range(int(max(0.0, ends[k] - periods[k])) - first, to + 1):
            clipped, ceiling = clipped | int(clips[i]), max(ceiling, _STEP * squares[i])
        last, out[2, k] = _part(squares, to, ends[k] % 1, nodes, ceiling), clipped
        for row in range(2):
            length = periods[k] / (row + 1)
            start = max(0.0, ends[k] - length)
            since = int(start) - first
            total = (
                squares[since:to].sum() + last - _part(squares, since, start % 1, nodes, ceiling)
            )
            if abs(total) < 1e36:
                out[row, k] = math.sqrt(max(0.0, total / length))
    return out


class Bins:
    """Serves one unbroken stretch of samples."""

    def __init__(self, setup: Setup, first_index: int) -> None:
        self.factor: Final = max(1, int(setup.sample_rate_hz / _RATE_HZ))
        self.rate_hz: Final = setup.sample_rate_hz / self.factor
        self.nodes: Final = _NODES if self.rate_hz >= _SLOW_HZ else _NODES_WHEN_SLOW
        self.delays: Final = [channel.delay_s * self.rate_hz for channel in setup.channels]
        self.origin: Final = first_index - 0.5
        """The place in the source of position 0."""
        self.held: Final = Backlog(3 * len(setup.channels))
        clips = (channel.clip or (-math.inf, math.inf) for channel in setup.channels)
        self._clips: Final = [(float(min(clip)), float(max(clip))) for clip in clips]
        self._rest = np.empty((len(setup.channels), 0))

    def extend(self, samples: Floats, overloaded: Sequence[int]) -> None:
        lacking = -self._rest.shape[1] % self.factor
        joined, samples = np.hstack([self._rest, samples[:, :lacking]]), samples[:, lacking:]
        head, count = joined.shape[1] // self.factor, samples.shape[1] // self.factor
        self._rest = joined if lacking and not head else samples[:, count * self.factor :].copy()
        out = np.empty((len(samples), 3, head + count))
        for row, clip in enumerate(self._clips):
            if head:
                _fill(joined[row], self.factor, *clip, out[row], 0)
            _fill(np.ascontiguousarray(samples[row]), self.factor, *clip, out[row], head)
        for row in overloaded:
            out[row, 2] = CLIPPED_HIGH | CLIPPED_LOW
        self.held.append(out.reshape(3 * len(samples), head + count))

    def means(self, row: int) -> Floats:
        """From `held.first` on."""
        means: Floats = self.held.view(self.held.first, self.held.end)[3 * row]
        return means

    def levels(self, row: int, ends: Floats, periods: Floats) -> Floats:
        """(3, ends): the RMS value over the period before each end, that over half of it, and how
        the period clipped. All are NaN where it is not in the stream, the first two where bad."""
        first, rows = self.held.first, self.held.view(self.held.first, self.held.end)
        squares, clips = rows[3 * row + 1], rows[3 * row + 2]
        return _levels(squares, clips, first, ends + self.delays[row], periods, self.nodes)
