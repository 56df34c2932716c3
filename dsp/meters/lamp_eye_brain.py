"""One voltage's instantaneous flicker sensation, Pinst (IEC 61000-4-15, blocks 1 to 4).

    u² / level² -> high-pass 0.05 Hz -> Butterworth 35 or 42 Hz -> F(s) -> x² -> 0.3 s -> Pinst

    F(s) = k ω1 s / (s² + 2 λ s + ω1²) × (1 + s/ω2) / ((1 + s/ω3)(1 + s/ω4))

The filters run on the bins, which were squared before decimation. They are six sections with known
poles, which is not worth the time to import SciPy.
"""

import cmath
import math
from collections.abc import Sequence
from functools import cache
from typing import Final, NamedTuple

import numpy as np

from ..compiled import Floats, kernel

SETTLING_S: Final = 10.0
_LEVEL_S, _SMOOTHING_S, _HIGH_PASS_HZ = 27.3, 0.3, 0.05
_OFFSET_S: Final = 2.0  # A card's offset of 1 % would read as a Pst of 0.1.
_CUT_OFF_HZ: Final = {50: 35.0, 60: 42.0}
_REFERENCE_HZ: Final = 8.8
_SECTIONS: Final = 6
# By lamp voltage: k of F(s); λ and ω1 to ω4, each over 2π; and the peak-to-peak percentage of a
# sinusoidal fluctuation at 8.8 Hz whose Pinst peaks at 1.
_LAMPS: Final = {
    230: (1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9, 0.250),
    120: (1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512, 0.321),
}


class System(NamedTuple):
    """The lamp and the mains frequency, which together select the filters."""

    lamp_v: int
    mains_hz: int


def _digital(
    numerator: Sequence[float], denominator: Sequence[float], exact_hz: float, rate_hz: float
) -> list[float]:
    """Bilinear transform to b0, b1, b2, a1, a2. The polynomials are in s / 2π, highest first."""
    c = exact_hz / math.tan(math.pi * exact_hz / rate_hz)
    powers = np.array([[c * c, -2 * c * c, c * c], [c, 0, -c], [1, 2, 1]])
    if len(denominator) == 2:
        powers = np.array([[c, -c, 0], [1, 1, 0]])
    b, a = numerator @ powers, denominator @ powers
    return [*b / a[0], *a[1:] / a[0]]


@cache
def _design(system: System, rate_hz: float) -> Floats:
    """The sections, (6, 5), with the gain that puts the threshold at 1."""
    k, damping, f1, f2, f3, f4, threshold = _LAMPS[system.lamp_v]
    cut = _CUT_OFF_HZ[system.mains_hz]
    butterworth = [(1, 2 * math.sin(math.pi * n / 12) * cut, cut * cut) for n in (1, 3, 5)]
    analog = [
        ((1, 0), (1, _HIGH_PASS_HZ), _HIGH_PASS_HZ),
        *(((0, 0, cut * cut), below, cut) for below in butterworth),
        ((0, k * f1, 0), (1, 2 * damping, f1 * f1), f1),
        ((0, 1 / f2, 1), (1 / (f3 * f4), 1 / f3 + 1 / f4, 1), f1),
    ]
    sections = np.array([_digital(*section, rate_hz) for section in analog])
    delays = cmath.exp(-2j * math.pi * _REFERENCE_HZ / rate_hz) ** np.arange(3)
    gain = abs(np.prod(sections[:, :3] @ delays / (1 + sections[:, 3:] @ delays[1:])))
    ripple = 1 / math.hypot(1, 4 * math.pi * _REFERENCE_HZ * _SMOOTHING_S)
    sections[-1, :3] *= math.sqrt(2 / (1 + ripple)) / (gain * threshold / 100)
    return sections


@kernel
def _sense(
    means: Floats,
    squares: Floats,
    target_v: float,
    rate_hz: float,
    sections: Floats,
    memory: Floats,
    state: Floats,
) -> Floats:
    """Pinst for each bin. `state` holds the offset, level, smoothed square and count of bins."""
    out = np.empty(len(squares))
    offset, level, smoothed, seen = state[0], state[1], state[2], state[3]
    smoothing = -math.expm1(-1 / (_SMOOTHING_S * rate_hz))
    tracking, following = 1 / (_OFFSET_S * rate_hz), 1 / (_LEVEL_S * rate_hz)
    for n in range(len(squares)):
        seen += 1
        # While the meter settles, the level is the mean of all values so far.
        level += (target_v - level) * (1 / seen if seen < SETTLING_S * rate_hz else following)
        offset += (means[n] - offset) * tracking
        # Subtracting 1 has the effect of a high-pass that has already settled.
        x = (squares[n] + offset * (offset - 2 * means[n])) / (level * level) - 1
        for k in range(_SECTIONS):
            y = sections[k, 0] * x + memory[k, 0]
            memory[k, 0] = sections[k, 1] * x - sections[k, 3] * y + memory[k, 1]
            memory[k, 1] = sections[k, 2] * x - sections[k, 4] * y
            x = y
        out[n] = smoothed = smoothed + (x * x - smoothed) * smoothing
    state[0], state[1], state[2], state[3] = offset, level, smoothed, seen
    return out


class LampEyeBrain:
    """The filters for one stretch without gaps. Do not use the first `SETTLING_S` of output."""

    def __init__(self, system: System, rate_hz: float) -> None:
        self._rate_hz: Final = rate_hz
        self._sections: Final = _design(system, rate_hz)
        self._memory: Final = np.zeros((_SECTIONS, 2))
        self._state: Final = np.zeros(4)

    @property
    def level_v(self) -> float:
        return float(self._state[1])

    @property
    def age_s(self) -> float:
        return float(self._state[3]) / self._rate_hz

    def pinst(self, means: Floats, squares: Floats, rms_v: float) -> Floats:
        """A value for each bin. `rms_v` is the mean half-period RMS value over these bins."""
        filters = self._sections, self._memory, self._state
        return _sense(means, squares, rms_v, self._rate_hz, *filters)
