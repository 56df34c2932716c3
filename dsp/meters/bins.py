"""Every channel's mean and mean square over bins of a few samples, and integrals of them.

Squaring comes before thinning, so an RMS value covers the source's whole bandwidth. Positions are
in bins from the stretch's beginning: bin i reaches from i to i + 1.
"""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from ..backlog import Backlog
from ..compiled import Floats, inner, kernel
from ..setup import Setup

_RATE_HZ: Final = 6400.0  # A bin is then at most 4° of the fundamental.
CLIPPED_HIGH, CLIPPED_LOW, BAD = 1, 2, 4
# Bins to each side of an edge that its interpolation takes: more where a cycle has few.
_NODES, _NODES_WHEN_SLOW, _SLOW_HZ = 3, 8, 1500.0
# In slower sources a step is what passes a cycle's highest square by this factor. Six samples a
# cycle may miss its crest by 1.34.
_STEP: Final = 1.5


@kernel
def _fill(x: Floats, factor: int, low: float, high: float, out: Floats, at: int) -> None:
    """`out` is the channel's three rows: the mean, the mean square, and how it clipped."""
    last = len(x) // factor - 1
    apart = last // 4 + 1
    # A bin is too short to keep the processor busy, and one stream to keep the memory busy.
    for m in range(apart):
        bins = m, min(m + apart, last), min(m + 2 * apart, last), min(m + 3 * apart, last)
        a = b = c = d = aa = bb = cc = dd = 0.0
        for i in range(factor):
            p, q = x[np.uintp(bins[0] * factor + i)], x[np.uintp(bins[1] * factor + i)]
            r, s = x[np.uintp(bins[2] * factor + i)], x[np.uintp(bins[3] * factor + i)]
            a, b, c, d = a + p, b + q, c + r, d + s
            aa, bb, cc, dd = aa + p * p, bb + q * q, cc + r * r, dd + s * s
        for k in range(4):
            total, square, clipped = (a, b, c, d)[k], (aa, bb, cc, dd)[k], 0
            if square >= min(low * low, high * high) or not low < 0 < high:
                for value in x[bins[k] * factor : (bins[k] + 1) * factor]:
                    clipped |= CLIPPED_HIGH * (value >= high) | CLIPPED_LOW * (value <= low)
            to = np.uintp(at + bins[k])
            out[0, to], out[1, to], out[2, to] = total / factor, square / factor, clipped


@inner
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
    squares: Floats, clips: Floats, first: int, found: Floats, delay: float, nodes: int, step: float
) -> Floats:
    out, count = np.empty((len(found) + 3, found.shape[1])), 0
    for k in range(found.shape[1]):
        end, period = found[0, k] + delay, found[1, k]
        # An edge on the stream's first sample may be found a trifle before it.
        if end - period < -0.01 or end >= first + len(squares):
            continue
        to, damage, ceiling = int(end) - first, 0, 0.0
        cycle = int(max(0.0, end - period)) - first
        for i in range(cycle, to + 1):
            damage |= int(np.int32(clips[np.uintp(i)]))
        for i in range(cycle, to + 1 if step else cycle):
            ceiling = max(ceiling, squares[i])
        ceiling = step * ceiling if step else math.inf
        last = _part(squares, to, end % 1, nodes, ceiling)
        for row in range(len(found)):
            out[row, count] = found[row, k]
        for parts in range(1, 3):
            start = max(0.0, end - period / parts)
            since = int(start) - first
            total = last - _part(squares, since, start % 1, nodes, ceiling)
            for i in range(since, to):
                total += squares[np.uintp(i)]
            damage = damage if abs(total) < 1e36 else BAD
            level = math.sqrt(max(0.0, total * parts / period)) if abs(total) < 1e36 else math.nan
            out[len(found) + parts - 1, count] = level
        out[-1, count], count = damage, count + 1
    return out[:, :count]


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
        at = self.held.grow(head + count)
        for row, clip in enumerate(self._clips):
            out = self.held.storage[3 * row : 3 * row + 3]
            if head:
                _fill(joined[row], self.factor, *clip, out, at)
            _fill(np.ascontiguousarray(samples[row]), self.factor, *clip, out, at + head)
            if row in overloaded:
                out[2, at : at + head + count] = CLIPPED_HIGH | CLIPPED_LOW

    def row(self, index: int) -> Floats:
        """One of the three rows of a channel, from `held.first` on."""
        held = self.held
        return held.storage[index, held.first - held.shift : held.end - held.shift]

    def levels(self, channel: int, found: Floats) -> Floats:
        """`found` begins with a row of positions and one of periods. Those of its columns whose
        period lies in the stream gain three rows: the RMS value over the period before the
        position, that over half of it, and the damage."""
        squares, clips = self.row(3 * channel + 1), self.row(3 * channel + 2)
        step = _STEP if self.rate_hz < _RATE_HZ else 0.0
        return _levels(
            squares, clips, self.held.first, found, self.delays[channel], self.nodes, step
        )
