"""A first guess at the fundamental, from the peaks of a spectrum."""

import math
from typing import Final

import numpy as np

from ..compiled import Floats
from ..setup import MAINS_GUESS_HZ
from .reference import Reference

_MAINS_SPAN_S: Final = 0.16  # Its lobe of ±12.5 Hz is clear of DC and of order 2.
_AHEAD_SPAN_S: Final = 0.06  # The few cycles that there may be before a fault.
_FEWEST_CYCLES: Final = 3.9  # Four keep the lobes of DC and the fundamental apart.
# A neutral's current may hold little of the fundamental.
_MAINS_SHARE: Final = 0.05
# Each span resolves lower frequencies than the last. The longest holds four cycles of 4.5 Hz.
_DRIVE_SPANS_S: Final = (0.2, 0.45, 0.9)
# Above this lie a drive's carrier and its sidebands, which may far exceed the fundamental.
_DRIVE_CEILING_HZ: Final = 1000.0
_DRIVE_SHARE: Final = 0.5  # Take the lowest frequency whose peak has this fraction of the highest.
# An idle carrier aliases to a comb of small peaks, so a small peak counts only if it is alone.
_SLIGHT_OF_RAW_RMS: Final = 0.04
_ALONE: Final = 4.0
# A peak's height over the lower quartile around it. One line of noise in 10¹² exceeds this.
_PROMINENCE: Final = 10.0
_PADDING: Final = 4  # Enough for a parabola to place the peak within 1 % of a line.
_FEWEST_AROUND: Final = 32 * _PADDING  # Lines around a peak, so that most are noise floor.
_FEWEST_SAMPLES: Final = 10
_LOOK_AHEAD_S: Final = 0.03  # No further than the probes look anyway, so it costs no time.


def strongest(
    values: Floats, squares: Floats, rate_hz: float, mode: str, few_cycles: bool = False
) -> float | None:
    """The frequency of the peak that is most likely the fundamental, if one stands out."""
    if len(values) < _FEWEST_SAMPLES:
        return None
    values = np.where(np.abs(values) < 1e150, values, 0.0)
    taper = np.hanning(len(values))
    size = 1 << (_PADDING * len(values)).bit_length()
    spectrum = np.abs(np.fft.rfft((values - np.average(values, weights=taper)) * taper, size))
    step_hz = rate_hz / size
    inner = spectrum[1:-1]
    peaks = 1 + np.flatnonzero((inner > spectrum[:-2]) & (inner >= spectrum[2:]))
    peaks = peaks[peaks * step_hz < _DRIVE_CEILING_HZ]
    heights = np.sort(spectrum[peaks]) * (math.sqrt(2) / taper.sum())
    if mode == "drive" and len(heights) > 1:
        slight = heights[-1] < _SLIGHT_OF_RAW_RMS * math.sqrt(np.median(squares))
        if slight and heights[-1] < _ALONE * heights[-2]:
            return None
    share = _DRIVE_SHARE if mode == "drive" else _MAINS_SHARE
    peaks = peaks[spectrum[peaks] >= share * spectrum[peaks].max(initial=0.0)]
    if mode == "grid":
        peaks = peaks[(peaks * step_hz > MAINS_GUESS_HZ[0]) & (peaks * step_hz < MAINS_GUESS_HZ[1])]
        peaks = peaks[np.argsort(-spectrum[peaks])]
    if not len(peaks):
        return None
    peak = int(peaks[0])
    # With few cycles the harmonics' lobes merge, and no floor shows between them.
    around = spectrum if few_cycles else spectrum[: max(4 * peak, _FEWEST_AROUND)]
    if spectrum[peak] < _PROMINENCE * np.partition(around, len(around) // 4)[len(around) // 4]:
        return None
    left, middle, right = spectrum[peak - 1 : peak + 2].tolist()
    return float(step_hz * (peak + (right - left) / (2 * (2 * middle - left - right))))


def search(reference: Reference, near_s: float, mode: str) -> float | None:
    """Guess from the signal before `near_s`, or after it where the stream has only begun."""
    for span_s in _DRIVE_SPANS_S if mode == "drive" else [_MAINS_SPAN_S]:
        values, squares = reference.up_to(max(near_s + _LOOK_AHEAD_S, reference.begin_s + span_s))
        span = slice(-math.ceil(span_s * reference.rate_hz), None)
        found_hz = strongest(values[span], squares[span], reference.rate_hz, mode)
        if found_hz is not None and found_hz * span_s >= _FEWEST_CYCLES:
            return found_hz
    return None


def search_ahead(reference: Reference, from_s: float, mode: str) -> float | None:
    """A rough guess from the cycles just after `from_s`. A drive needs the longer `search`."""
    if mode == "drive":
        return search(reference, from_s, mode)
    values, squares = reference.between(from_s, from_s + _AHEAD_SPAN_S)
    return strongest(values, squares, reference.rate_hz, mode, few_cycles=True)
