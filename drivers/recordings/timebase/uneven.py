"""Resamples a signal that was really sampled at uneven times to one rate.

A relay's step follows the mains, and changes slowly enough for sinc interpolation. A simulator's
step jumps, so a cubic spline joins its points, and each new sample is the spline's mean over one
new sample interval.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from harmonicd.dsp.setup import MAINS_GUESS_HZ, MAX_RATE_HZ, MIN_RATE_HZ

from ...source import Block
from ..table import Blocks, Floats
from .rounding import last_digit
from .rows import Rows

_CONTEXT, _PIECE = 64, 2048
_LONGEST_STEP_S: Final = 1.01 / MIN_RATE_HZ
_LONGEST_TRACKING_S: Final = 1 / (4 * MAINS_GUESS_HZ[0])  # A relay takes four samples a cycle.
_SLOW_CHANGE: Final = 0.06
# In cycles per coarsest step. Up to here the sinc's error is 0.001 %, and the spline's 0.5 %.
_SINC_BAND, _SPLINE_BAND = 0.4, 0.2
# A step is a gap if it is over `_FAR_LONGER` times the length that `_RECURRING` steps reach.
_RECURRING, _FAR_LONGER = 8, 3
# A Kaiser-windowed sinc, with an error of about -100 dB up to 0.4 of the rate.
_HALF_TAPS: Final = 16
_BETA: Final = 10.0
_BATCH: Final = 4096
_RECENT: Final = 192  # The signal is continued past an end from this many samples.


def _running_median(steps_s: Floats) -> Floats:
    return np.asarray(np.median(sliding_window_view(np.pad(steps_s, 3, "reflect"), 7), axis=1))


@dataclass(frozen=True)
class Spacing:
    """The range of the steps between unevenly spaced samples."""

    tracking: bool
    """The step changes slowly, as a relay's does."""
    finest_s: float
    coarsest_s: float
    tick_s: float
    """The resolution of the written times."""

    @classmethod
    def of(cls, stream: Iterable[Rows]) -> "Spacing | None":
        """Scan all of a file's times. None if too many of them repeat, go back or lie far apart."""
        longest_s, finest_s, coarsest_s, tick_s = np.empty(0), math.inf, 0.0, math.inf
        count = usable = jumps = strays = 0
        for rows in stream:
            steps_s = np.diff(rows.times_s)
            count += len(steps_s)
            limit_s = _LONGEST_STEP_S
            if len(steps_s) and np.median(steps_s) > _LONGEST_STEP_S / 1.5:
                limit_s = _LONGEST_TRACKING_S
            steps_s = steps_s[(steps_s > 0) & (steps_s <= limit_s)]
            usable += len(steps_s)
            if len(steps_s) < 4:
                continue
            tick_s = min(tick_s, last_digit(rows.times_s))
            usual_s = _running_median(steps_s)
            slack_s = _SLOW_CHANGE * usual_s + np.minimum(1.01 * tick_s, 0.3 * usual_s)
            jumps += int(np.count_nonzero(np.abs(np.diff(usual_s)) > slack_s[1:]))
            strays += int(np.count_nonzero(np.abs(steps_s - usual_s) > slack_s))
            finest_s = min(finest_s, float(np.quantile(steps_s, 0.02)))
            coarsest_s = max(coarsest_s, float(usual_s.max()))
            longest_s = np.sort(np.append(longest_s, steps_s))[-_RECURRING:]
        if usable < max(16, 0.8 * count):
            return None
        if not jumps and strays <= 0.02 * usable and coarsest_s < 4 * finest_s:
            return cls(True, finest_s, coarsest_s, tick_s)
        coarsest_s = float(longest_s[longest_s <= _FAR_LONGER * longest_s[0]].max())
        return cls(False, finest_s, coarsest_s, tick_s) if coarsest_s <= _LONGEST_STEP_S else None

    @property
    def rate_hz(self) -> float:
        if self.tracking:
            return float(f"{1 / self.finest_s:.3g}")
        # High enough that averaging does not attenuate the band, and hardly lowers an edge's RMS.
        wanted_hz = min(max(1 / self.finest_s, 20 / self.coarsest_s), 100 / self.coarsest_s)
        return min(float(f"{wanted_hz:.2g}"), MAX_RATE_HZ)

    @property
    def band_hz(self) -> float:
        return (_SINC_BAND if self.tracking else _SPLINE_BAND) / self.coarsest_s

    def __str__(self) -> str:
        finest, coarsest = (f"{1e6 * step_s:.4g}" for step_s in (self.finest_s, self.coarsest_s))
        if finest == coarsest:
            return f"not every step is {finest} µs"
        cause = "changes slowly, as a relay's does" if self.tracking else "varies"
        return f"the step {cause}, from {finest} to {coarsest} µs"

    def resample(self, stream: Iterable[Rows]) -> Blocks:
        """Resample. Too long a step is a gap, and time that goes back is a gap of one sample."""
        index, origin_s, rate_hz = 0, math.nan, self.rate_hz
        for rows, begins, until_s in self._pieces(stream):
            if begins:
                first = (rows.times_s[0] - origin_s) * rate_hz
                if not first > index:
                    first = 0 if math.isnan(origin_s) else index + 1
                    origin_s = rows.times_s[0] - first / rate_hz
                index = min(math.ceil(first - 1e-6), 2**52)
            end = math.floor((until_s - origin_s) * rate_hz + 1e-6) + 1
            if index < end < 2**52 and len(rows) > 1:
                # Counted from the piece's start, so that no digit is lost.
                start_s = rows.times_s[0]
                targets_s = np.arange(index, end) / rate_hz - (start_s - origin_s)
                method = self._by_sinc if self.tracking else self._by_spline
                yield Block(index, method(rows.times_s - start_s, rows.values, targets_s))
                index = end

    def _pieces(self, stream: Iterable[Rows]) -> Iterator[tuple[Rows, bool, float]]:
        """Yield overlapping unbroken rows, whether a break precedes them, and their usable end."""
        pieces = (rows[at : at + _PIECE] for rows in stream for at in range(0, len(rows), _PIECE))
        held, begins = None, True
        for piece in chain(pieces, [None]):
            if not (parts := [part for part in (held, piece) if part is not None]):
                return
            rows = Rows.joined(parts)
            steps_s = np.diff(rows.times_s)
            limit_s: float | Floats = 1.001 * self.coarsest_s
            if self.tracking and len(steps_s) >= 4:
                limit_s = 1.5 * np.minimum(_running_median(steps_s), limit_s)
            cuts = (np.flatnonzero((steps_s < 0) | (steps_s > limit_s)) + 1).tolist()
            for start, end in pairwise([0, *cuts, len(rows)]):
                held, begins = rows[start:end], begins or start > 0
                if end < len(rows) or piece is None:
                    yield held, begins, held.times_s[-1]
                elif len(held) > 2 * _CONTEXT:
                    yield held, begins, held.times_s[-_CONTEXT]
                    held, begins = held[-2 * _CONTEXT :], False

    def _by_sinc(self, times_s: Floats, values: Floats, targets_s: Floats) -> Floats:
        # A parabola through each time's neighbours takes out the rounding, and no more.
        at = np.arange(-16, 17)
        weights = np.linalg.pinv(np.vander(at, 3))[-1]
        extended_s = np.pad(times_s, 16, "reflect", reflect_type="odd")
        moves_s = np.correlate(extended_s, weights) - times_s
        times_s = times_s + np.clip(moves_s, -self.tick_s / 2, self.tick_s / 2)
        positions = np.interp(targets_s, times_s, np.arange(len(times_s)))
        return _sinc_at(values, positions)

    def _by_spline(self, times_s: Floats, values: Floats, targets_s: Floats) -> Floats:
        from .spline import areas_to

        # An edge may be printed as two values at one time.
        steps_s = np.maximum(np.diff(times_s), 1e-7 * self.coarsest_s)
        knots_s = np.append(0, np.cumsum(steps_s))
        edges_s = np.append(targets_s, targets_s[-1] + 1 / self.rate_hz) - 0.5 / self.rate_hz
        edges_s = np.clip(edges_s, 0, knots_s[-1])
        resampled = np.empty((len(values), len(targets_s)))
        for means, row in zip(resampled, values, strict=True):
            bad = ~(np.abs(row) < 1e100)
            means[:] = np.diff(areas_to(edges_s, knots_s, np.where(bad, 0, row))) / np.diff(edges_s)
            if bad.any():
                near = np.convolve(bad, np.ones(17))[8:-8]
                means[np.interp(targets_s, knots_s, near) > 0] = np.nan
        return resampled


def resample_rates(blocks: Blocks, intervals: Callable[[NDArray[np.intp]], Floats]) -> Blocks:
    """Resample a relay's samples, whose stated rate changes in small steps.

    `intervals` gives, in new samples, the interval before each of these rows.
    """
    values = places = np.empty(0)
    expected, rows, index, place = -1, 0, 0, -1.0
    with closing(blocks):
        for block, following in pairwise(chain(blocks, [None])):
            assert block is not None
            lost = block.first_index - max(expected, 0)
            new = place + lost + np.cumsum(intervals(np.arange(rows, rows + block.count)))
            if block.first_index != expected:
                values, places, index = block.samples, new, int(np.ceil(new[0] - 1e-9))
            else:
                values, places = np.hstack((values, block.samples)), np.append(places, new)
            expected, rows, place = block.end_index, rows + block.count, float(new[-1])
            goes_on = following is not None and following.first_index == expected
            end = math.floor(places[-_HALF_TAPS - 1 :][0] if goes_on else place) + 1
            for first in range(index, end, _BATCH):
                targets = np.arange(first, min(end, first + _BATCH))
                positions = np.interp(targets, places, np.arange(len(places)))
                yield Block(first, _sinc_at(values, positions))
            index = max(index, end)
            values, places = values[:, -_RECENT:], places[-_RECENT:]


def _beyond(values: Floats) -> Floats:
    """The `_HALF_TAPS` samples that would follow, going by the last ones that are not missing."""
    from harmonicd.dsp.resample.prediction import predict

    lasts = values[:, -_RECENT:]
    starts = (np.flatnonzero(~np.isfinite(row)).max(initial=-1) + 1 for row in lasts)
    return np.array([predict(row[at:], _HALF_TAPS) for row, at in zip(lasts, starts, strict=True)])


def _sinc_at(values: Floats, positions: Floats) -> Floats:
    """Interpolate `values` (channels, n) at rising fractional positions, up to both ends."""
    if positions[-1] >= values.shape[1] - _HALF_TAPS:
        values = np.hstack([values, _beyond(values)])
    if positions[0] < _HALF_TAPS:
        values = np.hstack([_beyond(values[:, ::-1])[:, ::-1], values])
        positions = positions + _HALF_TAPS
    taps = positions.astype(np.intp)[:, None] + np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
    distance = taps - positions[:, None]
    taper = np.i0(_BETA * np.sqrt(np.maximum(0, 1 - (distance / _HALF_TAPS) ** 2))) / np.i0(_BETA)
    weights = np.sinc(distance) * taper
    return np.array([np.sum(row.take(taps, mode="clip") * weights, axis=1) for row in values])


def roughness(rows: Rows) -> float:
    """Compare how rough the values are at their written times with how rough at even times.

    Roughness is a value's distance from the cubic through its neighbours. A ratio well below 1
    means that the written times are true, and well above 1 that they only jitter.
    """
    if len(rows) < 32 or np.mean(np.diff(rows.times_s) > 0) < 0.8:
        return 1.0
    times_s = sliding_window_view(rows.times_s, 5)
    values = sliding_window_view(rows.values, 5, axis=1)
    neighbours, cubic = (0, 1, 3, 4), np.zeros(values.shape[:2])
    for j in neighbours:  # Lagrange's formula, at the middle time.
        others_s = [times_s[:, k] for k in neighbours if k != j]
        weight = math.prod((times_s[:, 2] - t) / (times_s[:, j] - t) for t in others_s)
        cubic += values[..., j] * weight
    timed = values[..., 2] - cubic
    even = np.diff(rows.values, 4) / 6
    timed, even = (np.median(np.nan_to_num(np.abs(error)), axis=1) for error in (timed, even))
    ratios = (timed / even)[even > 0]
    return float(ratios[np.abs(np.log(ratios + 1e-30)).argmax()]) if len(ratios) else 1.0
