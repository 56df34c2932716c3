"""Takes all below 2 kHz out of a window, so that it cannot leak into the bands.

It is a linear filter, so it needs no lock, and serves any fundamental. The samples are decimated
to about 12 kS/s, cut off sharply there, interpolated back, and subtracted. Where the stream has no
samples around the window, linear prediction continues the decimated signal.
"""

import math
from typing import Final

import numpy as np
import pyfftw

from ..compiled import Floats, kernel
from ..resample.prediction import predict_into
from .plans import plan

_LOW_RATE_HZ: Final = 12e3
# Kaiser windows. The first filter has 16 taps a phase, and leaves images below -150 dB.
_PHASE_TAPS, _IMAGE_BETA = 16, 16.5
# The second is 70 dB down at 1988 Hz, and flat within 0.1 % from 2005 Hz, the lowest line.
_CUT_HZ, _HALF_S, _CUT_BETA = 1996.5, 0.125, 6.76


@kernel
def _decimate(samples: Floats, taps: Floats, step: int, low: Floats) -> None:
    for k in range(len(low)):
        part, total = samples[k * step : k * step + len(taps)], 0.0
        for i in range(len(taps)):
            total += part[i] * taps[i]
        low[k] = total


@kernel
def _subtract_interpolated(samples: Floats, low: Floats, phases: Floats, out: Floats) -> None:
    """`phases` is (taps, step): the weights of `taps` low samples, for each of `step` outputs."""
    step = phases.shape[1]
    for k in range((len(samples) + step - 1) // step):
        part, rest = samples[k * step : (k + 1) * step], out[k * step : (k + 1) * step]
        for i in range(len(part)):
            total = 0.0
            for j in range(_PHASE_TAPS):
                total += low[np.uintp(k + j)] * phases[j, i]
            rest[i] = part[i] - total


def _low_pass(half: int, cut: float, beta: float) -> Floats:
    """2 × `half` + 1 taps. `cut` is in cycles a sample."""
    taps = np.sinc(2 * cut * np.arange(-half, half + 1)) * np.kaiser(2 * half + 1, beta)
    return np.asarray(taps / taps.sum())


class HighPass:
    """Filters windows of up to `longest` samples. It looks `reach` samples beyond each end."""

    def __init__(self, rate_hz: float, longest: int) -> None:
        self._step: Final = max(1, int(rate_hz / _LOW_RATE_HZ))
        step, side = self._step, _PHASE_TAPS // 2
        self._low_rate_hz: Final = rate_hz / step
        taps = _low_pass(side * step, 0.5 / step, _IMAGE_BETA)
        self._taps: Final = taps if step > 1 else np.ones(1)
        self._phases: Final = step * taps[:-1].reshape(_PHASE_TAPS, step)[::-1].copy()
        self._half: Final = round(_HALF_S * self._low_rate_hz)
        self._margin: Final = self._half + side  # Low samples before and after the window.
        size = 64 * pyfftw.next_fast_len(math.ceil((longest / step + 2 * self._margin) / 64))
        sharp = _low_pass(self._half, _CUT_HZ / self._low_rate_hz, _CUT_BETA)
        self._response: Final = np.fft.rfft(sharp, size) / size
        low, lines = pyfftw.zeros_aligned(size), pyfftw.zeros_aligned(size // 2 + 1, complex)
        self._fft, self._inverse = plan(low, lines), plan(lines, low, "FFTW_BACKWARD")
        self.reach: Final = (self._margin + side) * step

    def apply(self, samples: Floats, first: int, end: int, out: Floats, memory_s: float) -> None:
        """Filter `samples[first:end]` into `out`. A prediction goes by the last `memory_s`."""
        step, side = self._step, len(self._taps) // 2
        padded, count = self._fft.input_array, math.ceil((end - first) / step) + 2 * self._margin
        low, padded[count:] = padded[:count], 0
        at = first - self._margin * step - side  # The first sample that `low[0]` needs.
        begin = max(0, -(at // step))
        stop = min(len(low), (len(samples) - len(self._taps) - at) // step + 1)
        known = low[begin:stop]
        _decimate(samples[at + begin * step :], self._taps, step, known)
        order = min(round(memory_s * self._low_rate_hz), len(known) // 3)
        if stop < len(low):
            predict_into(known, order, low[stop:])
        if begin:
            predict_into(known[::-1].copy(), order, before := np.empty(begin))
            low[:begin] = before[::-1]
        self._fft.execute()
        self._fft.output_array[:] *= self._response
        self._inverse.execute()
        _subtract_interpolated(samples[first:end], padded[2 * self._half + 1 :], self._phases, out)
