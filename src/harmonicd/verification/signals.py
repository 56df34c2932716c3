"""Closed-form test signals, and helpers that measure them with the real pipeline."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Window
from harmonicd.dsp.setup import Analysis, Channel
from harmonicd.measurement.arrays import ArraySource

Floats = NDArray[np.float64]
Phase = Callable[[Any], Any]
"""Cycles of the fundamental as a function of time in seconds."""

RATES_HZ: Final = (12.8e3, 51.2e3, 200e3, 1e6)
# Both ends of ±5 % on both systems, and two frequencies that divide no sample rate.
FREQUENCIES_HZ: Final = (47.5, 50.0371, 52.5, 57.0, 59.9173, 63.0)


def times(duration_s: float, rate_hz: float) -> Floats:
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def ramp(frequency_hz: float, slope_hz_per_s: float = 0.0) -> Phase:
    """The phase of a steady or ramping fundamental, which starts at an arbitrary angle."""
    return lambda t: 0.3 + frequency_hz * t + slope_hz_per_s * t * t / 2


def sine(rms: float | Floats, cycles: Floats) -> Floats:
    return math.sqrt(2) * rms * np.sin(2 * np.pi * cycles)


def harmonics(phasors: Mapping[int, complex], cycles: Floats) -> Floats:
    """Σ √2 |Y| sin(2π h cycles + arg Y) over the orders h, by Horner's rule."""
    out = np.empty_like(cycles)
    for at in range(0, len(cycles), 8192):
        turn = np.exp(2j * np.pi * cycles[at : at + 8192])
        total = np.zeros_like(turn)
        for order in range(max(phasors), 0, -1):
            total += phasors.get(order, 0)
            total *= turn
        out[at : at + 8192] = math.sqrt(2) * total.imag
    return out


def windows(
    rows: Sequence[Floats], rate_hz: float, delays_s: Sequence[float] = (), **analysis: Any
) -> list[Window]:
    """Measure U1 and, if there is a second row, I1, and decode what would be published."""
    delays_s = delays_s or (0.0, 0.0)
    channels = (Channel("U1", "voltage", delays_s[0]), Channel("I1", "current", delays_s[1]))
    source = ArraySource(list(rows), rate_hz, channels[: len(rows)])
    return source.windows(Analysis(**analysis))


def as_floats(values: Sequence[Any] | float | None) -> Floats:
    """Convert a record's values to an array. Null becomes NaN, which fails any check."""
    return np.array(values, dtype=np.float64)


def worst(measured: Sequence[Window], error: Callable[[Window], Any]) -> float:
    """The largest magnitude of an error. A flag, or no window at all, counts as infinite."""
    if not measured or any(window.flags for window in measured):
        return math.inf
    return float(np.max([np.max(np.abs(error(window))) for window in measured]))


def length_error_ppm(measured: Sequence[Window], phase: Phase) -> float:
    """The worst error of the windows' lengths, against the true phase."""

    def error(window: Window) -> float:
        start, end = (phase(edge / window.sample_rate_hz) for edge in (window.start, window.end))
        return float((end - start) / window.cycles - 1) * 1e6

    return worst(measured, error)


def decibels(ratio: float) -> float:
    return 20 * math.log10(max(ratio, 1e-15)) if math.isfinite(ratio) else math.inf
