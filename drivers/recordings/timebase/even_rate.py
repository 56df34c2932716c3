"""Resamples to one rate where the rate changes in small steps, as in a frequency-tracking relay."""

from collections.abc import Callable
from contextlib import closing
from typing import Final

import numpy as np
from numpy.typing import NDArray

from ...source import Block
from ..table import Blocks, Floats

# A Kaiser-windowed sinc, with an error of about -100 dB up to 0.4 of the rate.
_HALF_TAPS: Final = 16
_BETA: Final = 10.0
_BATCH: Final = 4096


def even_rate(blocks: Blocks, intervals: Callable[[NDArray[np.intp]], Floats]) -> Blocks:
    """Resample. `intervals` gives, in new samples, the interval before each of these rows.

    The last `_HALF_TAPS` samples before a gap or the end are left out, as the filter needs more.
    """
    values = places = np.empty(0)
    expected, rows, index, place = -1, 0, 0, -1.0
    with closing(blocks):
        for block in blocks:
            count = block.samples.shape[1]
            lost = block.first_index - max(expected, 0)
            new = place + lost + np.cumsum(intervals(np.arange(rows, rows + count)))
            if block.first_index != expected:
                values = np.pad(
                    block.samples, ((0, 0), (_HALF_TAPS, 0)), "reflect", reflect_type="odd"
                )
                places = np.concatenate((new[0] - np.arange(_HALF_TAPS, 0, -1), new))
                index = int(np.ceil(new[0] - 1e-9))
            else:
                values = np.concatenate((values, block.samples), axis=1)
                places = np.concatenate((places, new))
            expected, rows, place = block.first_index + count, rows + count, float(new[-1])
            end = int(np.ceil(places[-_HALF_TAPS - 1]))
            for first in range(index, end, _BATCH):
                targets = np.arange(first, min(end, first + _BATCH))
                positions = np.interp(targets, places, np.arange(len(places)))
                yield Block(first, sinc_at(values, positions))
            index = max(index, end)
            values, places = values[:, -3 * _HALF_TAPS :], places[-3 * _HALF_TAPS :]


def sinc_at(values: Floats, positions: Floats) -> Floats:
    """Interpolate `values` (channels, n) at fractional sample positions."""
    taps = positions.astype(np.intp)[:, None] + np.arange(1 - _HALF_TAPS, _HALF_TAPS + 1)
    distance = taps - positions[:, None]
    taper = np.i0(_BETA * np.sqrt(np.maximum(0, 1 - (distance / _HALF_TAPS) ** 2))) / np.i0(_BETA)
    weights = np.sinc(distance) * taper
    return np.array([np.sum(row.take(taps, mode="clip") * weights, axis=1) for row in values])
