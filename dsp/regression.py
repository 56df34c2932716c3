"""The small robust fits by which a row of probes is judged."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from .compiled import Complexes, Floats, kernel

Mask = NDArray[np.bool_]

# A step of 5 % at an edge would move it by 30 ppm of a window.
_STEADY_TILT: Final = 0.03
# An interruption: this far below the strongest probe, or below the RMS of the whole bandwidth.
_FAINT_OF_STRONGEST: Final = 0.01
_FAINT_OF_RAW_RMS: Final = 0.004


@kernel
def _median(values: Floats) -> float:
    """Of the values that are not NaN. There are so few that sorting by insertion is quickest."""
    ordered, count = np.empty(len(values)), 0
    for value in values:
        if not math.isnan(value):
            at = count
            while at and ordered[at - 1] > value:
                ordered[at] = ordered[at - 1]
                at -= 1
            ordered[at] = value
            count += 1
    return float(ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else math.nan


@kernel
def sift(phasor: Complexes, tilt: Floats, raw_rms: Floats) -> tuple[Floats, Mask, Mask, float]:
    """Unwrapped phases in radians, which probes are steady, which are faint, and the noise.

    Noise and interharmonics disturb amplitude and phase alike, while jumps and ramps disturb
    only the phase. So the scatter of the tilt says how far the phase may stray innocently.
    """
    count = len(phasor)
    usual, strongest = _median(tilt), 0.0
    stray = np.empty(count)
    for k in range(count):
        stray[k] = abs(tilt[k] - usual)
        if abs(phasor[k]) > strongest:
            strongest = abs(phasor[k])
    noise = 1.4826 * _median(stray)
    phase, steady, faint = np.empty(count), np.empty(count, np.bool_), np.empty(count, np.bool_)
    last = 0.0
    for k in range(count):
        floor = max(_FAINT_OF_STRONGEST * strongest, _FAINT_OF_RAW_RMS * raw_rms[k])
        faint[k] = abs(phasor[k]) <= floor
        steady[k] = not faint[k] and stray[k] <= _STEADY_TILT + 5 * noise
        angle = math.atan2(phasor[k].imag, phasor[k].real)
        phase[k] = angle + 2 * math.pi * np.rint((last - angle) / (2 * math.pi))
        if steady[k]:
            last = phase[k]
    return phase, steady, faint, noise


@kernel
def _normal_equations(x: Floats, y: Floats, used: Mask, step_at: int) -> Floats:
    """Least squares of y on 1, x, x² and a step before index `step_at`, with the first three
    eliminated: a (5, 5) triangle whose last row and column belong to y."""
    sums, row = np.zeros((5, 5)), np.empty(5)
    for k in range(len(x)):
        if used[k]:
            row[0], row[1], row[2], row[4] = 1.0, x[k], x[k] * x[k], y[k]
            row[3] = 1.0 if k >= step_at else 0.0
            for i in range(5):
                for j in range(5):
                    sums[i, j] += row[i] * row[j]
    for pivot in range(3):
        for i in range(pivot + 1, 5):
            share = sums[i, pivot] / sums[pivot, pivot]
            for j in range(5):
                sums[i, j] -= share * sums[pivot, j]
    return sums


@kernel
def fit_parabola(x: Floats, y: Floats, used: Mask) -> tuple[float, float, float, Floats, float]:
    """a, b, c of y = a + b x + c x², the residuals, and the largest among the points used."""
    sums = _normal_equations(x, y, used, len(x))
    c = sums[2, 4] / sums[2, 2]
    b = (sums[1, 4] - sums[1, 2] * c) / sums[1, 1]
    a = (sums[0, 4] - sums[0, 1] * b - sums[0, 2] * c) / sums[0, 0]
    residual, worst = np.empty(len(x)), 0.0
    for k in range(len(x)):
        residual[k] = y[k] - (a + b * x[k] + c * x[k] * x[k])
        if used[k]:
            worst = max(worst, abs(residual[k]))
    return a, b, c, residual, worst


@kernel
def proven_step(x: Floats, y: Floats, used: Mask, noise: float, sigmas: float) -> float:
    """The largest step on top of a parabola, less `sigmas` standard errors of it.

    The two probes whose tapers straddle a step are left out; at the far end only one is.
    """
    largest, kept = 0.0, np.empty(len(x), np.bool_)
    for at in range(3, len(x) + 1):
        step_at = min(at, len(x) - 1)
        before = after = 0
        for k in range(len(x)):
            kept[k] = used[k] and not at - 2 <= k < step_at
            before += kept[k] and k < step_at
            after += kept[k] and k >= step_at
        freedom = before + after - 4
        if before and after and freedom >= 2:
            sums = _normal_equations(x, y, kept, step_at)
            step = sums[3, 4] / sums[3, 3]
            variance = max(noise * noise, (sums[4, 4] - step * sums[3, 4]) / freedom)
            largest = max(largest, abs(step) - sigmas * math.sqrt(variance / sums[3, 3]))
    return largest
