"""Decimates each channel to bins that hold the mean and the mean square of a few samples.

Samples are squared before decimation, so an RMS value covers the source's whole bandwidth.
Positions count bins from the start or the last gap: bin i reaches from i to i + 1.
"""

import math
from collections.abc import Collection, Sequence
from itertools import accumulate
from typing import Final, cast

import numpy as np
from numpy.typing import NDArray

from ..backlog import Backlog
from ..compiled import Floats, Indices, Mask, inlined, inner, kernel
from ..resample.coarse_mean import coarse_mean
from ..setup import Setup
from ..simd.lanes import (
    WIDTH,
    choose,
    lane,
    load_across,
    prefetch,
    reach_between,
    spread,
    store,
    sum_between,
    sum_of,
)
from ..transients.rough_bins import RoughBins
from .third_line import ThirdLine

_RATE_HZ: Final = 6400.0  # A bin is then at most 4° of the fundamental.
CLIPPED_HIGH, CLIPPED_LOW, BAD = 1, 2, 4
# The bins on each side of an edge that interpolation uses. Slow sources need more.
_NODES, _NODES_WHEN_SLOW, _SLOW_HZ = 3, 8, 1500.0
# In slower sources, a bin is a step if it exceeds the cycle's highest square by this factor.
# Sampling alone gives up to 1.34, when six samples a cycle miss the crest.
_STEP: Final = 1.5


Clips = NDArray[np.uint8]
# By the number of nodes on each side: the denominator of each node's Lagrange polynomial, inverted.
_LAGRANGE: Final = np.array(
    [
        [
            (-1) ** (k + 1) * math.comb(2 * n - 1, k) / math.factorial(2 * n - 1) if n else 0.0
            for k in range(2 * _NODES_WHEN_SLOW)
        ]
        for n in range(_NODES_WHEN_SLOW + 1)
    ]
)


def at_one_end(clips: Clips | Floats) -> Mask:
    """The bins whose own samples clipped. A device's report marks both ends of a whole block."""
    return np.asarray((clips == CLIPPED_HIGH) | (clips == CLIPPED_LOW))


@inner
def _clipping(lowest: float, highest: float, clip: tuple[float, float]) -> int:
    return CLIPPED_HIGH * (highest >= clip[1]) | CLIPPED_LOW * (lowest <= clip[0])


@kernel
def _fill(
    x: Floats, factor: int, clip: tuple[float, float], out: Floats, clips: Clips, at: int
) -> None:
    """Write bins to `clips`, and to `out` from column `at`.

    `out` has rows for the mean and the mean square, and maybe for the lowest and highest sample.
    """
    means, squares, lows, highs = out[0, at:], out[1, at:], out[-2, at:], out[-1, at:]
    if factor == 1:
        for i in range(len(x)):
            means[i], squares[i], clips[i] = x[i], x[i] * x[i], _clipping(x[i], x[i], clip)
        return
    count, starts = len(x) // factor, np.arange(WIDTH) * factor
    if factor == 2:  # The lanes below would be mostly empty.
        for i in range(count):
            a, b = x[2 * i], x[2 * i + 1]
            means[i], squares[i] = (a + b) / 2, (a * a + b * b) / 2
            clips[i] = _clipping(a, a, clip) | _clipping(b, b, clip)
        for i in range(count if len(out) > 2 else 0):
            a, b = x[2 * i], x[2 * i + 1]
            lows[i] = a if a < b or b != b else b
            highs[i] = math.nan if a != a or b != b else a if a > b else b
        return
    for i in range(count):
        clips[i] = 0
    for first in range(0, count, WIDTH):  # Each lane has one bin.
        total = square = spread(0.0)
        low, high = spread(math.inf), spread(-math.inf)
        for done in range(0, factor, WIDTH):
            steps = load_across(x, first * factor + done, starts)
            for j in range(WIDTH):
                if done + j < factor:
                    prefetch(x, (first + WIDTH) * factor + (done + j) * WIDTH)
                    value = steps[j]
                    total, square = total + value, square + value * value
                    low, high = choose(value, low, value, low), choose(high, value, value, high)
        store(means, first, count, total * (1 / factor))
        store(squares, first, count, square * (1 / factor))
        if len(out) > 2:
            store(lows, first, count, low)
            store(highs, first, count, choose(-1.0, square, high, math.nan))
        if sum_of(choose(high, clip[1], choose(clip[0], low, 0.0, 1.0), 1.0)):
            for k in range(min(WIDTH, count - first)):
                clips[first + k] = _clipping(lane(low, k), lane(high, k), clip)


@inlined
def _partial_integral(
    x: Floats, whole: int, fraction: float, most_nodes: int, ceiling: float
) -> float:
    """The integral over a fraction of bin `whole`, by a polynomial through the running sums.

    The polynomial leaves out bins above `ceiling`, where it would ring and deepen a dip.
    """
    nodes, most_nodes = 1, min(most_nodes, whole + 1, len(x) - whole)
    while nodes < most_nodes:
        if not (x[np.uintp(whole - nodes)] <= ceiling) & (x[np.uintp(whole + nodes)] <= ceiling):
            break
        nodes += 1
    # Lagrange's formula, from the bin outward. `product` has the factors of all nodes so far.
    total = before = after = 0.0
    product = 1.0
    for k in range(nodes):
        after += x[np.uintp(whole + k)]
        left, right = fraction + k, fraction - k - 1
        weight = _LAGRANGE[np.uintp(nodes), np.uintp(nodes + k)]
        total = total * (left * right) + product * weight * (after * left + before * right)
        product *= left * right
        if k + 1 < nodes:
            before += x[np.uintp(whole - k - 1)]
    return total


@kernel
def _levels(
    held: tuple[Floats, Floats, Clips],
    first: int,
    earliest: int,
    crossings: Floats,
    delay: float,
    nodes: int,
    step: float,
    cycle_row: int,
) -> Floats:
    means, squares, clips = held
    out, count, any_clips = np.empty((len(crossings) + 4, crossings.shape[1])), 0, np.uint8(0)
    for i in range(len(clips)):
        any_clips = np.uint8(any_clips | clips[i])
    for k in range(crossings.shape[1]):
        end, period = crossings[0, k] + delay, crossings[1, k]
        # An edge on the stream's first sample may be found slightly before it.
        if end - period < earliest - 0.01 or end >= first + len(squares):
            continue
        cycle, to, damage = int(max(0.0, end - period)) - first, int(end) - first, 0
        for i in range(cycle, to + 1 if any_clips else cycle):
            damage |= clips[np.uintp(i)]
        for ahead in range(to, to + (to - cycle) // 2, WIDTH):
            prefetch(means, ahead)
            prefetch(squares, ahead)
        ceiling = step * reach_between(squares, cycle, to + 1)[1] if step else math.inf
        whole_bins = _partial_integral(squares, to, end - int(end), nodes, ceiling)
        for row in range(len(crossings)):
            out[row, count] = crossings[row, k]
        out[len(crossings), count] = sum_between(means, cycle, to + 1) / (to + 1 - cycle)
        for parts in range(2, 0, -1):
            start = max(0.0, end - period / parts)
            since = int(start) - first
            whole_bins, to = whole_bins + sum_between(squares, since, to), since
            total = whole_bins - _partial_integral(squares, to, start - int(start), nodes, ceiling)
            if cycle_row:
                cycle_length = crossings[cycle_row, k]
                square = coarse_mean(means, means, start - first, end - first, cycle_length)
                total = square * (end - start)
            damage = damage if abs(total) < 1e36 else BAD
            level = math.sqrt(max(0.0, total * parts / period)) if abs(total) < 1e36 else math.nan
            out[len(crossings) + parts, count] = level
        out[-1, count], count = damage, count + 1
    return out[:, :count]


class Bins:
    """The bins of one stretch without gaps. A `third` line voltage comes after the channels.

    The rows in `watched` also keep their extremes. Where a row's value there is above 0, a bin that
    spans more than that share of the signal's peak keeps all its samples. The rows in `unused` get
    no bins. The arrays that the methods give begin at bin `first`.
    """

    def __init__(
        self,
        setup: Setup,
        first_index: int,
        third: ThirdLine | None = None,
        watched: dict[int, float] | None = None,
        unused: Collection[int] = (),
    ) -> None:
        channels = [*setup.channels, third.channel] if third else setup.channels
        self.factor: Final = max(1, int(setup.sample_rate_hz / _RATE_HZ))
        self.rate_hz: Final = setup.sample_rate_hz / self.factor
        self.nodes: Final = _NODES if self.rate_hz >= _SLOW_HZ else _NODES_WHEN_SLOW
        self._coarse: Final = setup.fundamental_only
        self.delays: Final = [channel.delay_s * self.rate_hz for channel in channels]
        self.origin: Final = first_index - 0.5  # The source position of bin position 0.
        shares = watched if watched and self.factor > 1 else {}  # A single sample is its extremes.
        self._rough: Final = {row: RoughBins(self.factor, s) for row, s in shares.items() if s}
        used = [row for row in range(len(channels)) if row not in unused]
        tops = [0, *accumulate(4 if row in shares else 2 for row in used)]
        self._places: Final = dict(zip(used, map(slice, tops, tops[1:]), strict=True))
        """Each channel's rows in `_held`, as `_fill` writes them."""
        self._held: Final = Backlog(tops[-1])
        self._clipped: Final = Backlog(len(channels), dtype=np.uint8)
        clips = (channel.clip or (-math.inf, math.inf) for channel in channels)
        self._clips: Final = [(float(min(clip)), float(max(clip))) for clip in clips]
        self._gains: Final = [setup.mains_gain(channel) for channel in channels]
        self._third: Final = third
        self.earliest: Final = [0] * len(channels)  # By row, the first valid bin.
        if third and third.history:
            self.earliest[-1] = math.ceil(third.history / self.factor) + self.nodes
        self._leftovers: Final = np.empty((len(channels), self.factor))
        """The samples of the bin that is not yet full. There are `_left` of them."""
        self._left = 0
        self.first = self.end = 0

    def extend(self, samples: Floats, overloaded: Sequence[int]) -> None:
        """Add (channels, n) samples. `overloaded` has the rows that the device reported."""
        rows = [*samples, self._third.form(samples)] if self._third else samples
        left, lacking = self._left, min(-self._left % self.factor, samples.shape[1])
        count, self._left = divmod(left + samples.shape[1], self.factor)
        head = int(left > 0 and count > 0)  # The bins that leftovers begin.
        at, clips_at = self._held.grow(count), self._clipped.grow(count)
        clips = cast(Clips, self._clipped.storage[:, clips_at : clips_at + count])
        for row, place in self._places.items():
            values, leftovers = rows[row], self._leftovers[row]
            if lacking:
                leftovers[left : left + lacking] = values[:lacking]
            if head:
                self._add(row, leftovers, clips[row], at)
            if count > head:
                self._add(row, np.ascontiguousarray(values[lacking:]), clips[row, head:], at + head)
            if self._left and (head or not left):
                leftovers[: self._left] = values[-self._left :]
            if row in overloaded:
                clips[row] = CLIPPED_HIGH | CLIPPED_LOW
            if (gain := self._gains[row]) != 1:
                new = self._held.storage[place, at : at + count]
                new /= [[gain], [gain * gain], [gain], [gain]][: len(new)]
        if self._third:
            clips[-1] = np.maximum(*clips[self._third.rows])
        self.end += count

    def _add(self, channel: int, samples: Floats, clips: Clips, at: int) -> None:
        out = self._held.storage[self._places[channel]]
        _fill(samples, self.factor, self._clips[channel], out, clips, at)
        if rough := self._rough.get(channel):
            rough.forget_before(self.first)
            end = at + len(samples) // self.factor
            rough.add(at + self._held.shift, samples, out[2, at:end], out[3, at:end])

    def forget_before(self, first: int) -> None:
        self._held.forget_before(first)
        self._clipped.forget_before(first)
        self.first = self._held.first

    def bins_at(self, channel: int, positions: Floats) -> Indices:
        """The bins that show positions in the source, given the channel's delay.

        A position outside the channel's valid bins gives their first or their end.
        """
        bins = (positions - self.origin) / self.factor + self.delays[channel]
        return np.minimum(np.maximum(bins, self.earliest[channel]), self.end).astype(np.intp)

    def _row(self, channel: int, number: int) -> Floats:
        row, shift = self._places[channel].start + number, self._held.shift
        return self._held.storage[row, self.first - shift : self.end - shift]

    def means(self, channel: int) -> Floats:
        return self._row(channel, 0)

    def squares(self, channel: int) -> Floats:
        return self._row(channel, 1)

    def table(self, channels: Sequence[int]) -> tuple[Floats, Indices, int]:
        """For a kernel that works on several channels at once: an array, each channel's row of
        means in it, which the row of squares follows, and the bin of its first column."""
        rows = np.array([self._places[channel].start for channel in channels], np.intp)
        return self._held.storage, rows, self._held.shift

    def clips(self, channel: int) -> Clips:
        """Each bin's `CLIPPED_HIGH` and `CLIPPED_LOW` bits."""
        return cast(Clips, self._clipped.view(self.first, self.end)[channel])

    def extremes(self, channel: int) -> tuple[Floats, Floats]:
        """The lowest and the highest sample of a watched channel's bins."""
        if self.factor == 1:
            return self.means(channel), self.means(channel)
        return self._row(channel, 2), self._row(channel, 3)

    def samples(self, channel: int, bins: Indices) -> Floats:
        """The samples of some bins, (bins, factor). A smooth bin is given as a straight line."""
        at, means = bins - self.first, self.means(channel)
        if self.factor == 1:
            return means[at, None]
        lows, highs = (extremes[at, None] for extremes in self.extremes(channel))
        rises = means.take(at + 1, mode="clip") >= means.take(at - 1, mode="clip")
        ramp = np.arange(self.factor) / (self.factor - 1)
        samples = lows + (highs - lows) * np.where(rises[:, None], ramp, ramp[::-1])
        if rough := self._rough.get(channel):
            rough.restore(bins, samples, self._gains[channel])
        return samples

    def levels(self, channel: int, crossings: Floats, cycle_row: int = 1) -> Floats:
        """Add four rows to `crossings`, whose first two rows are positions and periods.

        They are the mean and the RMS value over the period before each position, the RMS value over
        half that period, and the damage. A column whose period is not all in the stream is dropped.
        If the periods are only parts of a cycle, `cycle_row` is the row that has the whole cycles.
        """
        held = self.means(channel), self.squares(channel), self.clips(channel)
        step = _STEP if self.rate_hz < _RATE_HZ else 0.0
        place = self.first, self.earliest[channel], crossings, self.delays[channel]
        return _levels(held, *place, self.nodes, step, cycle_row if self._coarse else 0)
