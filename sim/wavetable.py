"""One cycle of a sum of harmonics, tabulated as cubics so that it costs as little as one sine."""

import math
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Final

import numpy as np

from harmonicd.common.compiling import compiled

from .times import Floats

# Hermite interpolation errs by at most (2π / cells per period)⁴ / 384 of each harmonic:
# 2.4e-7 for the highest order, and 1.4e-14 for the fundamental.
_CELLS_PER_PERIOD: Final = 64
_MIN_CELLS: Final = 4096


class Wavetable:
    """Σ √2 |Y_h| sin(2π h turns + arg Y_h) for RMS phasors Y_h, plus Y_0."""

    def __init__(self, harmonics: Mapping[int, complex]) -> None:
        if any(order < 0 for order in harmonics):
            raise ValueError("a harmonic's order must not be negative")
        self.harmonics: Final = dict(harmonics)

    def look_up(self, turns: Floats, shift_turns: float = 0.0, gain: float = 1.0) -> Floats:
        values = np.empty(len(turns))
        _interpolate(_cubics(self), turns, float(shift_turns), float(gain), values)
        return values

    @cached_property
    def peak(self) -> float:
        return float(np.abs(_cubics(self)[:, 0]).max())


@lru_cache(maxsize=64)
def _cubics(table: Wavetable) -> Floats:
    """(cells, 4): each cell's polynomial in the position within it, lowest power first."""
    highest = max(table.harmonics, default=0)
    cells = max(_MIN_CELLS, 1 << (highest * _CELLS_PER_PERIOD).bit_length())
    spectrum = np.zeros(cells // 2 + 1, complex)
    for order, phasor in table.harmonics.items():
        spectrum[order] = phasor / (1j * math.sqrt(2)) if order else phasor
    per_cell = 2j * np.pi * np.arange(len(spectrum)) / cells
    value, slope = np.fft.irfft([spectrum, spectrum * per_cell], cells, norm="forward")
    rise, next_slope = np.roll(value, -1) - value, np.roll(slope, -1)
    square, cube = 3 * rise - 2 * slope - next_slope, slope + next_slope - 2 * rise
    return np.column_stack([value, slope, square, cube])


@compiled
def _interpolate(cubics: Floats, turns: Floats, shift: float, gain: float, out: Floats) -> None:
    cells = len(cubics)
    flat = cubics.reshape(-1)
    for n in range(len(turns)):
        position = (turns[n] + shift) * cells
        whole = np.floor(position)
        x = position - whole
        # An unsigned index lets numba skip the check for a negative one.
        at = np.uint64((np.int64(whole) & (cells - 1)) * 4)
        inner = flat[at + np.uint64(2)] + x * flat[at + np.uint64(3)]
        out[n] = gain * (flat[at] + x * (flat[at + np.uint64(1)] + x * inner))


SINE: Final = Wavetable({1: math.sqrt(0.5)})
