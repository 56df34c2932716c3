"""Distinguishes a frequency ramp, which resampling must follow, from a beat, which it must not."""

from collections import deque
from typing import Final

_AGREEMENT: Final = 0.3  # A ramp's three slopes agree within this fraction; a beat's rarely do.
# Below this change of phase over a window, in cycles, even spacing errs by under 0.003 %.
_SLIGHTEST_CYCLES: Final = 4e-4
# No interharmonic under a third of the fundamental can imitate a change this large.
_UNMISTAKABLE_CYCLES: Final = 0.4


class RampDetector:
    """Compares the slopes between three windows' frequencies with the slope in the last window."""

    def __init__(self) -> None:
        self._windows: Final[deque[tuple[float, float]]] = deque(maxlen=3)

    def bend(self, frequency_hz: float, length_s: float, inner_slope_hz_per_s: float) -> float:
        """The relative change of frequency over this window that resampling should follow."""
        self._windows.append((frequency_hz, length_s))
        slope = self._sustained(inner_slope_hz_per_s)
        if not slope and abs(inner_slope_hz_per_s) * length_s**2 / 2 > _UNMISTAKABLE_CYCLES:
            slope = inner_slope_hz_per_s
        if abs(slope) * length_s**2 / 2 < _SLIGHTEST_CYCLES:
            return 0.0
        return max(-1.0, min(1.0, slope * length_s / frequency_hz))

    def _sustained(self, inner: float) -> float:
        if len(self._windows) < 3:
            return 0.0
        (f0, t0), (f1, t1), (f2, t2) = self._windows
        earlier, later = 2 * (f1 - f0) / (t0 + t1), 2 * (f2 - f1) / (t1 + t2)
        agree = max(abs(earlier - later), abs(inner - later)) <= _AGREEMENT * abs(later)
        return later if agree else 0.0
