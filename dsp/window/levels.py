"""RMS, peak and power from the raw samples, so that they cover the source's whole bandwidth.

A sum between fractional positions is the difference of the running sum at the two, and the
running sum is interpolated by a polynomial through six of its values.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Final, NamedTuple

import numpy as np

from ..compiled import Floats, Indices, inner, kernel
from ..resample.coarse_mean import coarse_mean
from ..resample.shift import HALF_TAPS, correlate, shift_weights
from ..setup import Setup
from ..simd.lanes import WIDTH, choose, highest_of, load, lowest_of, prefetch, spread, sum_of

_EDGE_REACH: Final = 4  # `_edge` reads no further than this from its position.
_ONES: Final = np.ones(2 * _EDGE_REACH + 1)
_COARSE_CYCLE: Final = 500  # In samples. With more, the kinks of |x| are under 10⁻⁵ of its mean.
_TILE: Final = 768  # This many samples of six rows stay in the L1 cache from one pass to the next.
# The places in the `sums` of a pass over x: those of x, |x|, x², x y and x z, and the extremes.
_TOTAL, _RECTIFIED, _SQUARE, _BY_Y, _BY_Z, _LOWEST, _HIGHEST = range(7)


class SampleMoments(NamedTuple):
    """The means and covariances of a window's samples. They are not finite if a sample was not."""

    means: Floats
    """(channels,)"""
    covariances: Floats
    """(channels, channels): the mean of each product minus the product of the means. Only the
    diagonal, and the pairs within one of the `power_groups`, are known."""


class Levels(NamedTuple):
    """The levels of one window. The lists are indexed by channel."""

    mean_square: list[float]
    rectified_mean: list[float]
    lowest: list[float]
    highest: list[float]
    moments: SampleMoments
    tilts: Floats
    """What each variance gains if the samples are weighted as the points of a bent window are."""


def power_groups(setup: Setup) -> list[list[int]]:
    """The rows that are multiplied for power: each phase's pair, or all channels of three wires.

    On four wires, IEEE 1459 also needs the sum of the voltages and the sum of the currents.
    """
    connected = setup.connections if setup.phases else {}
    wires = [row for row, channel in enumerate(setup.channels) if channel.name in connected]
    pairs = [[u, i] for u, i in setup.phases if u not in wires]
    if setup.wiring == "3p4w" and pairs:
        return [*pairs, setup.three_phase_rows("voltage"), setup.three_phase_rows("current")]
    return [wires, *pairs] if wires else pairs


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
                weight *= (fraction - other) * (1 / (node - other))
        total += weight * running
        if node < 3:
            running += x[nearest + node] * y[nearest + node]
    return total


@inner
def _plain_edge(x: Floats, position: float) -> float:
    """The same as `_edge`, for the sum of x."""
    first = math.floor(position) - _EDGE_REACH
    return _edge(x[first:], _ONES, position - first)


@inner
def _kinks(x: Floats, first: int, end: int) -> float:
    """What a sum of |x| misses at the zero crossings, where |x| has a kink (Euler-Maclaurin).

    Jumps and noise have no slope to go by, so only smooth crossings count.
    """
    total, x = 0.0, x[first - 1 :]
    for i in range(end - first):  # It has no branch, so that the compiler vectorises it.
        before, low, high, after = x[i], x[i + 1], x[i + 2], x[i + 3]
        step, half = high - low, abs(high - low) / 2
        is_smooth = (abs(low - before - step) < half) & (abs(after - high - step) < half)
        missed = abs(step) * (1 / 6) + low * high / abs(step)
        total += missed if ((low < 0) != (high < 0)) & is_smooth else 0.0
    return total


@inner
def _begin_sums(x: Floats, y: Floats, z: Floats, start: float, end: float, sums: Floats) -> None:
    """Set the `sums` to what the whole samples between `start` and `end` leave out."""
    # The sums start at the nearest sample, and the extremes at the first one in the window.
    first, last = math.floor(start + 0.5), math.floor(end + 0.5)
    before = x[first] if first < math.ceil(start) else 0.0
    sums[_TOTAL] = _plain_edge(x, end) - _plain_edge(x, start) + before
    sums[_RECTIFIED] = abs(x[last]) * (end + 0.5 - last) - abs(x[first]) * (start + 0.5 - first)
    sums[_RECTIFIED] += abs(before)
    for n, other in enumerate((x, y, z)):
        sums[_SQUARE + n] = _edge(x, other, end) - _edge(x, other, start) + before * other[first]
    sums[_LOWEST] = sums[_HIGHEST] = x[math.ceil(end) - 1]


@inner
def _add_samples(flat: Floats, places: Indices, all_sums: Floats) -> None:
    """Add the whole samples of each pass. Its `places` in `flat` are the first sample of x, y and
    z, and then comes their count. The passes take turns, so memory is read only once."""
    for tile in range(0, places[0, 3] + 2, _TILE):  # The counts differ by up to 2.
        for n in range(len(places)):
            x, y, z = places[n, 0] + tile, places[n, 1] + tile, places[n, 2] + tile
            count = min(_TILE, places[n, 3] - tile)
            total = rectified = square = by_y = by_z = spread(0.0)
            lows, highs = spread(all_sums[n, _LOWEST]), spread(all_sums[n, _HIGHEST])
            for i in range(0, count, WIDTH):
                prefetch(flat, x + i)
                some, known = (
                    load(flat, x + i, x + count, 0.0),
                    load(flat, x + i, x + count, math.nan),
                )
                total, square = total + some, square + some * some
                rectified = rectified + choose(0.0 - some, some, some, 0.0 - some)
                by_y = by_y + some * load(flat, y + i, y + count, 0.0)
                by_z = by_z + some * load(flat, z + i, z + count, 0.0)
                lows, highs = choose(known, lows, known, lows), choose(highs, known, known, highs)
            for kind, lanes in enumerate((total, rectified, square, by_y, by_z)):
                all_sums[n, kind] += sum_of(lanes)
            all_sums[n, _LOWEST], all_sums[n, _HIGHEST] = lowest_of(lows), highest_of(highs)


@kernel
def _mean_product(x: Floats, y: Floats, start: float, length: float) -> float:
    total = _edge(x, y, start + length) - _edge(x, y, start)
    for i in range(math.floor(start + 0.5), math.floor(start + length + 0.5)):
        total += x[np.uintp(i)] * y[np.uintp(i)]
    return total / length


@inner
def _tilt(x: Floats, mean: float, start: float, length: float) -> float:
    """The mean of (x − mean)², under a weight that rises evenly from −1/2 to 1/2."""
    total, near = 0.0, np.empty(2 * _EDGE_REACH + 1)
    for edge in (start, start + length):
        first = math.floor(edge) - _EDGE_REACH
        for i in range(len(near)):
            near[i] = x[first + i] - mean
        total += _edge(near, near, edge - first) * length / 2
    for i in range(math.floor(start + 0.5), math.floor(start + length + 0.5)):
        total += (x[np.uintp(i)] - mean) ** 2 * (i - start - length / 2)
    return total / length**2


@kernel
def _measure(
    samples: Floats,
    spans: Floats,
    delays: Floats,
    passes: Indices,
    values: Floats,
    products: Floats,
) -> None:
    """For each span, fill in the means, rectified means, tilts and two extremes, and the mean
    products. Each of the `passes` is a row, and two rows that it is multiplied by."""
    all_sums, places = np.empty((len(passes), _HIGHEST + 1)), np.empty((len(passes), 4), np.intp)
    for w in range(len(spans)):
        skip, at, length, cycles, bend = spans[w]
        column, out = int(skip), products[w]
        for n in range(len(passes)):
            row, a, b = passes[n, 0], passes[n, 1], passes[n, 2]
            x, y, z = samples[row, column:], samples[a, column:], samples[b, column:]
            start = at + delays[row]
            _begin_sums(x, y, z, start, start + length, all_sums[n])
            for k in range(3):
                places[n, k] = passes[n, k] * samples.shape[1] + column + math.ceil(start)
            places[n, 3] = math.floor(start + length + 0.5) - math.ceil(start)
        _add_samples(samples.reshape(-1), places, all_sums)
        for n in range(len(passes)):
            row, a, b, sums = passes[n, 0], passes[n, 1], passes[n, 2], all_sums[n]
            x, start, mean = samples[row, column:], at + delays[row], sums[_TOTAL] / length
            if length < _COARSE_CYCLE * cycles:
                first, last = math.floor(start + 0.5), math.floor(start + length + 0.5)
                sums[_RECTIFIED] += _kinks(x, first, last)
            tilt = bend * _tilt(x, mean, start, length) if bend else 0.0
            own = mean, sums[_RECTIFIED] / length, tilt, sums[_LOWEST], sums[_HIGHEST]
            for kind, value in enumerate(own):
                values[kind, w, row] = value
            for other, place in (a, _BY_Y), (b, _BY_Z), (row, _SQUARE):
                out[row, other] = out[other, row] = sums[place] / length


def _plan_passes(rows: int, pairs: Sequence[tuple[int, int]]) -> Indices:
    """Share the pairs out, so that few rows need a second pass. A row itself fills a free place."""
    partners: list[list[int]] = [[] for _ in range(rows)]
    for a, b in pairs:
        row, other = (a, b) if len(partners[a]) <= len(partners[b]) else (b, a)
        partners[row].append(other)
    passes = [
        [row, *own[at : at + 2], row, row][:3]
        for row, own in enumerate(partners)
        for at in range(0, len(own) or 1, 2)
    ]
    return np.array(passes, np.intp)


class WindowSpan(NamedTuple):
    """A window in an array of samples."""

    column: int
    """A column before all the samples that the window needs."""
    start: float
    """In samples after that column."""
    length: float
    cycles: int
    bend: float


class LevelMeter:
    """Measures the levels of windows, with each channel shifted by its delay."""

    def __init__(self, setup: Setup) -> None:
        self._delays: Final = np.array(setup.delays)
        self._is_slow: Final = setup.fundamental_only
        self._groups: Final[list[list[int]]] = []
        """The power groups whose products `_measure` cannot take from the samples as they are."""
        pairs: list[tuple[int, int]] = []
        self._shifts: Final[dict[tuple[int, int], tuple[int, Floats]]] = {}
        """By a group's first row and another: the shift, as whole samples and filter weights."""
        for first, *others in power_groups(setup):
            for row in others:
                if shift := float(self._delays[row] - self._delays[first]):
                    weights = shift_weights(shift - round(shift), HALF_TAPS)
                    self._shifts[first, row] = round(shift), weights
            if self._is_slow or any((first, row) in self._shifts for row in others):
                self._groups.append([first, *others])
            else:
                pairs += combinations([first, *others], 2)
        self._passes: Final = _plan_passes(len(setup.channels), pairs)
        self.reach: Final = _EDGE_REACH + 2 + (HALF_TAPS if self._shifts else 0)
        """The samples needed on each side of a window, apart from the channels' delays."""

    def measure(self, samples: Floats, spans: Sequence[WindowSpan]) -> list[Levels]:
        """The levels of these windows of (channels, n) samples."""
        shape = len(spans), len(samples)
        values = np.empty((5, *shape))
        products, table = np.full((*shape, len(samples)), math.nan), np.array(spans, float)
        _measure(samples, table, self._delays, self._passes, values, products)
        for w in range(len(spans)) if self._groups or self._is_slow else ():
            (column, at, length, cycles, _), out = spans[w], products[w]
            for group in self._groups:
                self._add_products(samples[:, column:], group, at, length, cycles, out)
            for row, x in enumerate(samples[:, column:]) if self._is_slow else ():
                out[row, row] = self._mean(x, x, at + self._delays[row], length, cycles)
        means, rectified, tilts, lowest, highest = values
        with np.errstate(all="ignore"):
            moments = map(SampleMoments, means, products - means[:, None] * means[..., None])
        lists = (each.tolist() for each in (products.diagonal(0, 1, 2), rectified, lowest, highest))
        return list(map(Levels, *lists, moments, tilts))

    def _mean(self, x: Floats, y: Floats, start: float, length: float, cycles: int) -> float:
        if self._is_slow:
            return coarse_mean(x, y, start + 0.5, start + 0.5 + length, length / cycles)
        return _mean_product(x, y, start, length)

    def _add_products(
        self, samples: Floats, group: list[int], at: float, length: float, cycles: int, out: Floats
    ) -> None:
        """Fill in a group's mean products, after shifting each row to the first row's instants."""
        at += self._delays[group[0]]
        first, end = math.floor(at) - _EDGE_REACH, math.floor(at + length) + _EDGE_REACH + 1
        aligned = {}
        for row in group:
            if shift := self._shifts.get((group[0], row)):
                whole, weights = shift
                span = slice(first + whole - HALF_TAPS, end + whole + HALF_TAPS)
                aligned[row] = correlate(samples[row, span], weights)
            else:
                aligned[row] = samples[row, first:end]
        for a, b in combinations(group, 2):
            out[a, b] = out[b, a] = self._mean(aligned[a], aligned[b], at - first, length, cycles)
