"""The first-order filter of 5.5.1: y[n] = (x[n] + β y[n−1]) / α, with β = α − 1."""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from harmonicd.flags import flag_named

from ..compiled import Floats, Mask, kernel
from ..setup import Analysis
from .frame import Frame

_TIME_CONSTANT_S: Final = 1.5
_SETTLED_AFTER_S: Final = 10.0 - 1e-6


@kernel
def _filter(state: Floats, values: Floats, alphas: Floats, restarts: Mask, out: Floats) -> None:
    """A row whose α is 0 leaves the state as it is."""
    for row in range(len(values)):
        alpha, own, smoothed = alphas[row], values[row], out[row]
        for i in range(len(state) if restarts[row] else 0):
            state[i] = math.nan
        share = 1 / alpha
        for i in range(len(state) if alpha else 0):
            value = abs(own[i])
            state[i] = value if math.isnan(state[i]) else share * value + (1 - share) * state[i]
        for i in range(len(state)):
            smoothed[i] = state[i]


class Smoother:
    """Smooths the absolute value of every element, starting from its first known value.

    The filter restarts when the nominal frequency changes.
    """

    def __init__(self, analysis: Analysis, size: int) -> None:
        self._analysis: Final = analysis
        self._state: Final = np.full(size, np.nan)
        self._entered_s = 0.0
        self._nominal_hz: float | None = None

    def add(self, frames: Sequence[Frame], values: Floats) -> tuple[Floats, list[bool]]:
        """The smoothed values, a row for each window, and whether each window's have settled.

        Most flags keep a window out of the filter.
        """
        alphas, restarts, settled = np.zeros(len(frames)), np.zeros(len(frames), bool), []
        for row, frame in enumerate(frames):
            if frame.nominal_frequency_hz != self._nominal_hz:
                restarts[row], self._entered_s = True, 0.0
                self._nominal_hz = frame.nominal_frequency_hz
            if not frame.flags or all(flag_named(name).smoothed for name in frame.flags):
                alphas[row] = self._alpha(frame)
                self._entered_s += frame.duration_s
            settled.append(self._entered_s >= _SETTLED_AFTER_S)
        _filter(self._state, values, alphas, restarts, smoothed := np.empty_like(values))
        return smoothed, settled

    def _alpha(self, frame: Frame) -> float:
        if self._analysis.mode != "grid" or "short_window" in frame.flags:
            return 1 / (1 - math.exp(-frame.duration_s / _TIME_CONSTANT_S))
        if self._analysis.edition == "1.0":  # Table 2
            return 5.206 if frame.nominal_frequency_hz == 50 else 6.14
        return 8.012
