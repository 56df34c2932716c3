"""The DFT of a surface (4.4.1), through FFTW."""

import math
from typing import Final

import numpy as np
import pyfftw

from ..compiled import Complexes, Floats, kernel
from ..setup import POINTS


@kernel
def _scale(spectrum: Complexes, out: Complexes) -> None:
    parts, scaled = spectrum.view(np.float64), out.view(np.float64)
    for i in range(len(scaled)):
        scaled[i] = parts[i] * (math.sqrt(2) / POINTS)
    scaled[0] = parts[0] / POINTS


class Transform:
    """Planned once. One channel at a time keeps the work inside the processor's cache."""

    def __init__(self) -> None:
        self._output: Final[Complexes] = pyfftw.empty_aligned(POINTS // 2 + 1, np.complex128)
        scratch = pyfftw.empty_aligned(POINTS, np.float64)
        self._plan: Final = pyfftw.FFTW(scratch, self._output, flags=["FFTW_MEASURE"], threads=1)

    def lines(self, surface: Floats, count: int) -> Complexes:
        """(channels, count) RMS phasors against the cosine; line 0 is the mean."""
        lines = np.empty((len(surface), count), np.complex128)
        for points, row in zip(surface, lines, strict=True):
            self._plan.update_arrays(points, self._output)
            self._plan.execute()
            _scale(self._output, row)
        return lines


def hann(lines: Complexes) -> Complexes:
    """All lines but the last as a Hann window would give them, corrected for its gain."""
    weighted = lines[:, :-1].copy()
    weighted[:, 1:] -= (lines[:, :-2] + lines[:, 2:]) / 2
    # Line 0 is scaled unlike the others, and line −1 is the conjugate of line 1.
    weighted[:, 1] -= (math.sqrt(2) - 1) / 2 * lines[:, 0]
    weighted[:, 0] -= lines[:, 1].real / math.sqrt(2)
    return weighted
