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
from .third_line import ThirdLine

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
    held: tuple[Floats, Floats, Floats],
    first: int,
    earliest: int,
    found: Floats,
    delay: float,
    nodes: int,
    step: float,
) -> Floats:
    means, squares, clips = held
    out, count = np.empty((len(found) + 4, found.shape[1])), 0
    for k in range(found.shape[1]):
        end, period = found[0, k] + delay, found[1, k]
        # An edge on the stream's first sample may be found a trifle before it.
        if end - period < earliest - 0.01 or end >= first + len(squares):
            continue
        to, damage, ceiling, mean = int(end) - first, 0, 0.0, 0.0
        cycle = int(max(0.0, end - period)) - first
        for i in range(cycle, to + 1):
            damage |= int(np.int32(clips[np.uintp(i)]))
            mean += means[np.uintp(i)]
        for i in range(cycle, to + 1 if step else cycle):
            ceiling = max(ceiling, squares[i])
        ceiling = step * ceiling if step else math.inf
        last = _part(squares, to, end % 1, nodes, ceiling)
        for row in range(len(found)):
            out[row, count] = found[row, k]
        out[len(found), count] = mean / (to + 1 - cycle)
        for parts in range(1, 3):
            start = max(0.0, end - period / parts)
            since = int(start) - first
            total = last - _part(squares, since, start % 1, nodes, ceiling)
            for i in range(since, to):
                total += squares[np.uintp(i)]
            damage = damage if abs(total) < 1e36 else BAD
            level = math.sqrt(max(0.0, total * parts / period)) if abs(total) < 1e36 else math.nan
            out[len(found) + parts, count] = level
        out[-1, count], count = damage, count + 1
    return out[:, :count]


class Bins:
    """Serves one unbroken stretch of samples. A `third` line voltage follows the channels."""

    def __init__(self, setup: Setup, first_index: int, third: ThirdLine | None = None) -> None:
        channels = [*setup.channels, third.channel] if third else setup.channels
        self.factor: Final = max(1, int(setup.sample_rate_hz / _RATE_HZ))
        self.rate_hz: Final = setup.sample_rate_hz / self.factor
        self.nodes: Final = _NODES if self.rate_hz >= _SLOW_HZ else _NODES_WHEN_SLOW
        self.delays: Final = [channel.delay_s * self.rate_hz for channel in channels]
        self.origin: Final = first_index - 0.5
        """The place in the source of position 0."""
        self.held: Final = Backlog(3 * len(channels))
        clips = (channel.clip or (-math.inf, math.inf) for channel in channels)
        self._clips: Final = [(float(min(clip)), float(max(clip))) for clip in clips]
        self._gains: Final = [setup.mains_gain(channel) for channel in channels]
        self._third: Final = third
        self.earliest: Final = [0] * len(channels)
        """By row, the first bin that is sound."""
        if third and third.history:
            self.earliest[-1] = math.ceil(third.history / self.factor) + self.nodes
        self._rests: Final = [np.empty(0) for _ in channels]
        """By row, the samples that do not yet fill a bin."""

    def extend(self, samples: Floats, overloaded: Sequence[int]) -> None:
        rows = [*samples, self._third.form(samples)] if self._third else samples
        lacking = -len(self._rests[0]) % self.factor
        head = (len(self._rests[0]) + min(lacking, samples.shape[1])) // self.factor
        count = max(0, samples.shape[1] - lacking) // self.factor
        at = self.held.grow(head + count)
        new = self.held.storage[:, at : at + head + count]
        for row, (values, clip) in enumerate(zip(rows, self._clips, strict=True)):
            out = self.held.storage[3 * row : 3 * row + 3]
            joined = np.concatenate([self._rests[row], values[:lacking]])
            if head:
                _fill(joined, self.factor, *clip, out, at)
            if count:
                _fill(np.ascontiguousarray(values[lacking:]), self.factor, *clip, out, at + head)
            rest = values[lacking + count * self.factor :]
            self._rests[row] = joined if lacking and not head else rest.copy()
            if row in overloaded:
                new[3 * row + 2] = CLIPPED_HIGH | CLIPPED_LOW
            if (gain := self._gains[row]) != 1:
                new[3 * row : 3 * row + 2] /= [[gain], [gain * gain]]
        if self._third:
            first, second = (new[3 * row + 2] for row in self._third.rows)
            new[-1] = np.maximum(first, second)

    def row(self, index: int) -> Floats:
        """One of the three rows of a channel, from `held.first` on."""
        held = self.held
        return held.storage[index, held.first - held.shift : held.end - held.shift]

    def levels(self, channel: int, found: Floats) -> Floats:
        """`found` begins with a row of positions and one of periods. Those of its columns whose
        period lies in the stream gain four rows: the mean and the RMS value over the period before
        the position, the RMS value over half of it, and the damage."""
        held = self.row(3 * channel), self.row(3 * channel + 1), self.row(3 * channel + 2)
        step = _STEP if self.rate_hz < _RATE_HZ else 0.0
        place = self.held.first, self.earliest[channel]
        return _levels(held, *place, found, self.delays[channel], self.nodes, step)
