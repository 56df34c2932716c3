"""Follows the fundamental's phase along a stretch of the reference, and finds its crossings."""

import cmath
import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from .compiled import Floats
from .probe import Course, probe
from .reference import Reference
from .regression import Mask, fit_parabola, proven_step, sift

_PASSES: Final = 6
_CONVERGED_CYCLES: Final = 0.003
_MOST_NOISE_RAD: Final = 0.25
# A jump of 1° lengthens ten cycles by 278 ppm, which is all that 4.4.1 allows.
_JUMP_RAD: Final = math.radians(1.0)
_SIGMAS: Final = 6.0
_MISFIT_RAD: Final = 0.02


@dataclass(frozen=True)
class Survey:
    """Short probes at θ = `centres`. The fundamental's phase is the course's plus `offset`."""

    reference: Reference
    course: Course
    offset: float
    centres: Floats
    reach: int
    residual_rad: Floats
    misfit_rad: float
    steady: Mask
    faint: Mask
    noise_rad: float

    def is_smooth(self, tolerance_rad: float, usual_noise_rad: float = 0.0) -> bool:
        """Whether the phase runs without a jump, and within the tolerance of a parabola."""
        noise = max(self.noise_rad, usual_noise_rad)
        if self.misfit_rad < _JUMP_RAD / 10:
            return True
        return (
            self.misfit_rad <= tolerance_rad + _SIGMAS * noise
            and proven_step(self.centres, self.residual_rad, self.steady, noise, _SIGMAS)
            < _JUMP_RAD
        )

    def crossing(self, cycle: int) -> Course:
        """The course onward from the rising zero crossing that ends this many cycles."""
        at = cycle - self.offset
        at -= self._lead_rad(cycle, at) / (2 * math.pi)
        course = self.course
        return Course(course.time_at(at), course.frequency_at(at), course.slope_hz_per_s)

    def _lead_rad(self, cycle: int, at: float) -> float:
        short = float(np.interp(at, self.centres[self.steady], self.residual_rad[self.steady]))
        # A step in amplitude, or a bad sample, under a taper would falsify its phase.
        if not self.steady[np.abs(self.centres - cycle) < 1.5 * self.reach].all():
            return short
        phasor = probe(self.reference, self.course, np.array([at]), 2 * self.reach).phasor[0]
        long = cmath.phase(phasor * cmath.exp(-2j * math.pi * self.offset))
        if math.isnan(long):
            return short
        if self.misfit_rad > _MISFIT_RAD + _SIGMAS * self.noise_rad:
            # At a ramp's corner the curvature biases the long taper four times as much.
            return short - (long - short) / 3
        return long


def survey(reference: Reference, guess: Course, centres: Floats, reach: int) -> Survey | None:
    """Fit the course to the signal. None if no fundamental runs near the guess."""
    course = guess
    ends = (float(centres[0]) - reach - 1, float(centres[-1]) + reach + 1)
    for _ in range(_PASSES):
        if not all(0.3 < course.frequency_at(end) / guess.frequency_hz < 3 for end in ends):
            return None
        phase, steady, faint, noise = sift(*probe(reference, course, centres, reach))
        if np.count_nonzero(steady) < max(3, len(centres) / 3):
            return None
        _, frequency_hz, slope = course
        times_s = 2 * centres / (frequency_hz + np.sqrt(frequency_hz**2 + 2 * slope * centres))
        a, b, c, residual, misfit = fit_parabola(times_s, phase, steady)
        course = Course(course.zero_s, frequency_hz + b / (2 * math.pi), slope + c / math.pi)
        if not course.frequency_hz > 0:
            return None
        farthest_s = max(-float(times_s[0]), float(times_s[-1]))
        if abs(b) * farthest_s + abs(c) * farthest_s**2 < 2 * math.pi * _CONVERGED_CYCLES:
            break
    else:
        return None
    if not noise < _MOST_NOISE_RAD:
        return None
    offset = a / (2 * math.pi)
    offset -= round(offset)
    return Survey(reference, course, offset, centres, reach, residual, misfit, steady, faint, noise)
