"""Tells a load that shifts the phase of its current from a change of frequency.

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
# Of the fundamental, over a window. A shift of 1°, which is all that 4.4.1 allows, gives 0.017.
_LEAST_CHANGE: Final = 0.008
# Noise alone gives a change of about 1.5 times the scatter. A fade that has begun is believed on.
_TO_BEGIN, _TO_GO_ON = 3.0, 1.0
_FEWEST_PROBES: Final = 4
_SAME_FREQUENCY: Final = 1e-4


def _shapes(reference: Reference, course: Course, cycles: int) -> tuple[Floats, Complexes]:
    """The places of the steady cycles, and (those, orders) relative to their own fundamental."""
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


def changes_shape(reference: Reference, course: Course, cycles: int, was_changing: bool) -> bool:
    """Whether the wave's shape moves one way over these cycles, by more than its noise."""
    centres, shapes = _shapes(reference, course, cycles)
    if len(centres) < _FEWEST_PROBES:
        return was_changing
    half = len(centres) // 2
    slopes = (shapes[-half:] - shapes[:half]) / (centres[-half:] - centres[:half])[:, None]
    # Medians, so that a cycle that was switched on or off counts for nothing.
    change = np.linalg.norm([np.median(part, axis=0) for part in (slopes.real, slopes.imag)])
    scatter = np.median(np.linalg.norm(np.diff(shapes, 2, axis=0), axis=1)) / np.sqrt(6)
    over_scatter = _TO_GO_ON if was_changing else _TO_BEGIN
    return bool(change * cycles > _LEAST_CHANGE + over_scatter * scatter)


class ShapeCheck:
    """For the windows that are locked to a current."""

    def __init__(self) -> None:
        self._steady_hz, self._is_changing = 0.0, False

    def admits(self, reference: Reference, course: Course, cycles: int) -> bool:
        """A changing shape does no harm to a window that runs as the last steady one did."""
        self._is_changing = changes_shape(reference, course, cycles, self._is_changing)
        if not self._is_changing:
            self._steady_hz = course.frequency_hz
        return abs(self._steady_hz / course.frequency_hz - 1) <= _SAME_FREQUENCY
