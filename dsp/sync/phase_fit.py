"""Follows the fundamental's phase along a stretch of the reference, and finds its crossings."""

import cmath
import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from ..compiled import Floats, Mask
from .probe import Course, Probes, probe
from .reference import Reference
from .robust_fit import (
    bridge,
    corner_scatter,
    fit_parabola,
    phase_wobble,
    roughness,
    sift,
    significant_phase_jump,
    significant_step,
)

# An "empirical" value has no derivation; docs/how-it-works/design.md says what its step gains.
# The fit moves the probes, so it is repeated until it moves none by 1°. One that does not settle
# in so many passes is following no fundamental.
_CONVERGED_CYCLES, _PASSES = 0.003, 6
_WILD_RATIO: Final = 3.0  # A fit whose frequency strays by this factor from the guess has diverged.
_FEWEST_STEADY: Final = 3  # A parabola's unknowns. One probe in so many must be steady, too.
# Tolerances grow with the noise, so without these limits noise alone would pass for a fundamental.
_MOST_NOISE_RAD: Final = 0.2
_MOST_MISFIT_RAD: Final = 0.5
# A jump of 1° lengthens ten cycles by 278 ppm, which is all that 4.4.1 allows.
JUMP_RAD: Final = math.radians(1.0)
_CLEAN_RAD: Final = JUMP_RAD / 10  # So small a misfit can hide no jump, which saves the search.
_SIGMAS: Final = 6.0  # Gaussian noise gets so far once in 5 × 10⁸ tries.
_NEAR_REACHES: Final = 1.5  # A nearer probe overlaps the cycle around a crossing.
# A slope counts only if it bends the phase this much more than noise does (empirical: PWM).
_SAG_OF_NOISE: Final = 10.0
# Two tapers that differ by the first, in a fit that misses by the second, are on a ramp's corner
# (empirical: fast ramps).
_CURVED_RAD: Final = 0.003
_CORNER_MISFIT_RAD: Final = 0.03
# With six cycles a window or fewer, a corner is assumed if the fundamental has this share of the
# RMS value, or if the misfit is beyond both of the last two (empirical: slow ramps).
SLOW_HZ: Final = 30.0
_PURE: Final = 0.95
_SHARP_MISFIT_RAD: Final = 0.05
_SHARP_OF_ROUGH: Final = 2.0
# Noise excuses doubt about a crossing only so far: to about 0.1 % of a window in all.
_NOISY_LEEWAYS: Final = 2.5
# A corner that leaves only this share of the misfit is believed, up to the start of a ramp of
# about 8 Hz/s or a step of 1 Hz.
_CORNER_LEAVES: Final = 0.06
_CORNER_TOLERANCE_RAD: Final = 0.2
# Noise that moves a window's length by about 20 ppm is worth another cycle of waiting.
_NOISY_RAD: Final = 0.001
# The beat of a 1 % tone tilts the probes by more, and the longer taper takes this much off it.
_BEAT_RAD: Final = 4e-4
# Jumps of 1° every few cycles bend the phase by twice the first, and by four times the amplitude.
# In 4500 windows of noise, it was never three times (empirical: jumps in a row).
_WOBBLE_RAD, _WOBBLE_OF_AMPLITUDE = 0.005, 3.0
_AT_ZERO: Final = np.zeros(1)


@dataclass(frozen=True)
class PhaseFit:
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
    roughness_rad: float
    purity: float
    probes: Probes

    @property
    def is_clean(self) -> bool:
        return self.misfit_rad < _CLEAN_RAD and bool(self.steady.all())

    def is_smooth(self, tolerance_rad: float, cornered: bool, may_wobble: bool = True) -> bool:
        """Whether the phase runs without a jump, and within the tolerance of a steady ramp.

        With `cornered`, a ramp may begin or end, or the frequency take a small step.
        `may_wobble` lets small jumps pass that follow each other, as those of aliased PWM do.
        """
        if self.misfit_rad < _CLEAN_RAD:
            return True
        noise, points = self.noise_rad, (self.centres, self.residual_rad, self.steady)
        # Where probes are missing, a jump could pass for a corner.
        if (
            cornered
            and self.steady.all()
            and corner_scatter(*points) < self.misfit_rad * _CORNER_LEAVES
        ):
            return self.misfit_rad <= max(tolerance_rad, _CORNER_TOLERANCE_RAD)
        probes = self.probes.phasor, self.probes.tilt, self.steady
        wobble_rad = phase_wobble(self.residual_rad, *probes, _WOBBLE_OF_AMPLITUDE)
        return (
            (may_wobble or wobble_rad < _WOBBLE_RAD)
            # Jumps that follow each other closely pass for noise, so noise excuses only so much.
            and self.misfit_rad <= tolerance_rad + min(tolerance_rad, _SIGMAS * noise)
            and significant_step(*points, noise, _SIGMAS) < JUMP_RAD
            and significant_phase_jump(*points, noise, _SIGMAS) < JUMP_RAD
        )

    def starts_on_crossing(self) -> bool:
        """Whether these probes bear out the crossing from which the course was started."""
        leeway_rad = JUMP_RAD + self.misfit_rad + _SIGMAS * self.noise_rad
        return abs(2 * math.pi * self.offset) <= leeway_rad

    def is_steady_at(self, cycle: int) -> bool:
        """Whether the crossing can be measured where it is, not bridged from either side."""
        probes = zip(self.centres.tolist(), self.steady.tolist(), strict=True)
        return all(
            steady or abs(centre - cycle) >= _NEAR_REACHES * self.reach for centre, steady in probes
        )

    def crossing(self, cycle: int, leeway_rad: float) -> Course | None:
        """The course onward from the rising zero crossing that ends this many cycles.

        None if the crossing is less certain than the leeway and the noise allow.
        """
        at = cycle - self.offset
        lead_rad, doubt_rad = self._lead(cycle, at)
        if not doubt_rad <= leeway_rad + min(self.roughness_rad, _NOISY_LEEWAYS * leeway_rad):
            return None
        return self.course.from_cycle(at - lead_rad / (2 * math.pi))

    def _lead(self, cycle: int, at: float) -> tuple[float, float]:
        """By how much the phase leads the fit at θ = `at`, and the doubt about that."""
        short = bridge(self.centres, self.residual_rad, self.steady, at, float(cycle))
        if math.isnan(short):
            return 0.0, math.inf
        # A step in amplitude, or a bad sample, under a taper would falsify its phase.
        if not self.is_steady_at(cycle):
            return short, self.misfit_rad / 2
        local = self.course.from_cycle(at)
        # A beat bends the fit too, but unlike a ramp it also shows as noise in the amplitude.
        half_span_s = float(self.centres[-1] - self.centres[0]) / 2 / local.frequency_hz
        if math.pi * abs(local.slope_hz_per_s) * half_span_s**2 < _SAG_OF_NOISE * self.noise_rad:
            local = local._replace(slope_hz_per_s=0.0)
        long = self._phase(local, 2)
        if math.isnan(long):
            return short, 0.0
        if self._is_cornered(abs(long - short)):
            # The curvature biases the long taper four times as much as a short one in its place.
            short = self._phase(local, 1)
            return short - (long - short) / 3, abs(long - short) / 3
        return self._denoised(local, long), abs(long - short) / 3

    def _is_cornered(self, disagreement_rad: float) -> bool:
        """Whether it is a ramp's corner, not noise, that makes two tapers disagree by so much."""
        # A corner roughens most of the few probes of a slow drive, but bends their phase more.
        sharp = self.misfit_rad > max(_SHARP_MISFIT_RAD, _SHARP_OF_ROUGH * self.roughness_rad)
        if self.course.frequency_hz < SLOW_HZ and (sharp or self.purity > _PURE):
            return True
        curved = disagreement_rad > _CURVED_RAD + _SIGMAS * self.roughness_rad
        return curved and self.misfit_rad > _CORNER_MISFIT_RAD

    def _denoised(self, local: Course, long: float) -> float:
        """In noise, or under a beat, a still longer taper scatters less. Its outer cycles have not
        been examined, so it may move the crossing no further than those themselves could."""
        most_rad = self.roughness_rad if self.roughness_rad >= _NOISY_RAD else 0.0
        most_rad = most_rad or _BEAT_RAD * (self.noise_rad >= _BEAT_RAD)
        if not most_rad or math.isnan(longer := self._phase(local, 3)):
            return long
        return long + max(-most_rad, min(most_rad, longer - long))

    def _phase(self, local: Course, reaches: int) -> float:
        return cmath.phase(probe(self.reference, local, _AT_ZERO, reaches * self.reach).phasor[0])


def fit_phase(reference: Reference, guess: Course, centres: Floats, reach: int) -> PhaseFit | None:
    """Fit the course to the signal. None if no fundamental runs near the guess."""
    course = guess
    ends = (float(centres[0]) - reach - 1, float(centres[-1]) + reach + 1)
    for _ in range(_PASSES):
        ratios = (course.frequency_at(end) / guess.frequency_hz for end in ends)
        if not all(1 / _WILD_RATIO < ratio < _WILD_RATIO for ratio in ratios):
            return None
        probes = probe(reference, course, centres, reach)
        phase, doubt, faint, noise = sift(probes.phasor, probes.tilt, probes.raw_rms)
        steady = doubt == 0
        if np.count_nonzero(steady) < max(_FEWEST_STEADY, len(centres) / _FEWEST_STEADY):
            return None
        times_s = probes.times_s
        a, b, c, residual, misfit = fit_parabola(times_s, phase, doubt)
        course = course.corrected(b, c)
        if not course.frequency_hz > 0:
            return None
        farthest_s = max(-float(times_s[0]), float(times_s[-1]))
        if abs(b) * farthest_s + abs(c) * farthest_s**2 < 2 * math.pi * _CONVERGED_CYCLES:
            break
    else:
        return None
    if not (noise < _MOST_NOISE_RAD and misfit < _MOST_MISFIT_RAD):
        return None
    offset = a / (2 * math.pi)
    offset -= round(offset)
    middle = len(centres) // 2
    purity = abs(probes.phasor[middle]) / math.sqrt(2) / (probes.raw_rms[middle] or math.inf)
    found = (residual, misfit, steady, faint, noise, roughness(probes.tilt), purity, probes)
    return PhaseFit(reference, course, offset, centres, reach, *found)
