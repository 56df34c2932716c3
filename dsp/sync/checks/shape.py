"""Distinguishes a load that shifts the phase of its current from a change of frequency.

A change of frequency moves each order in proportion, so the wave keeps its shape. A dimmer that
moves the fundamental's phase changes every odd order by as much as it does the fundamental.
"""

from typing import Final

import numpy as np

from ...compiled import Complexes, Floats
from ..probe import Course, probe
from ..reference import Reference
from ..robust_fit import FAINT_OF_RAW_RMS, STEADY_TILT

# A step of the amplitude leaks into the even orders, but hardly into these.
_ORDERS: Final = (3, 5, 7, 9, 11, 13)
# A fraction of the fundamental, over a window. A shift of 1°, the limit of 4.4.1, gives 0.017.
_MIN_CHANGE: Final = 0.008
# Noise alone gives a change of about 1.5 times the scatter. A fade in progress needs less proof.
_TO_BEGIN, _TO_CONTINUE = 3.0, 1.0
_FEWEST_PROBES: Final = 4
_SAME_FREQUENCY: Final = 1e-4


def _shapes(reference: Reference, course: Course, cycles: int) -> tuple[Floats, Complexes]:
    """The steady cycles' centres, and their phasors over the fundamental, (cycles, orders)."""
    centres = np.arange(cycles + 1.0)
    first = probe(reference, course, centres, 1)
    size = np.abs(first.phasor)
    steady = size > FAINT_OF_RAW_RMS * first.raw_rms
    if steady.any():
        steady &= np.abs(first.tilt - np.median(first.tilt[steady])) < STEADY_TILT
    columns = []
    for order in (h for h in _ORDERS if h * course.frequency_hz < 0.4 * reference.rate_hz):
        faster = Course(course.zero_s, order * course.frequency_hz)
        phasors = probe(reference, faster, order * centres, order).phasor[steady]
        turn = np.exp(-1j * order * np.angle(first.phasor[steady]))
        columns.append(phasors * turn / size[steady])
    return centres[steady], np.array(columns, complex).reshape(len(columns), steady.sum()).T


def _changes_shape(reference: Reference, course: Course, cycles: int, was_changing: bool) -> bool:
    """Whether the wave's shape moves one way over these cycles, by more than its noise."""
    centres, shapes = _shapes(reference, course, cycles)
    if len(centres) < _FEWEST_PROBES:
        return was_changing
    half = len(centres) // 2
    slopes = (shapes[-half:] - shapes[:half]) / (centres[-half:] - centres[:half])[:, None]
    # Medians ignore a single cycle that was switched on or off.
    change = np.linalg.norm([np.median(part, axis=0) for part in (slopes.real, slopes.imag)])
    scatter = np.median(np.linalg.norm(np.diff(shapes, 2, axis=0), axis=1)) / np.sqrt(6)
    over_scatter = _TO_CONTINUE if was_changing else _TO_BEGIN
    return bool(change * cycles > _MIN_CHANGE + over_scatter * scatter)


class ShapeCheck:
    """Checks the windows that are locked to a current."""

    def __init__(self) -> None:
        self._steady_hz, self._is_changing = 0.0, False

    def admits(self, reference: Reference, course: Course, cycles: int) -> bool:
        """Whether the shape is steady, or else the frequency is that of the last steady window."""
        self._is_changing = _changes_shape(reference, course, cycles, self._is_changing)
        if not self._is_changing:
            self._steady_hz = course.frequency_hz
        return abs(self._steady_hz / course.frequency_hz - 1) <= _SAME_FREQUENCY
