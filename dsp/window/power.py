"""Power by phase and in total (4.4.1), summed over the legs that `layout.py` defines."""

import math
from typing import Final

import numpy as np

from harmonicd.quantities import power_ratios

from ..compiled import Complexes, Floats, Mask, inner, kernel
from .layout import POWERS, Layout, Quantities
from .levels import SampleMoments

_ACTIVE, _AC_ACTIVE, _FUNDAMENTAL, _REACTIVE, _VOLTAGE, _CURRENT, _LIVE = range(7)


@inner
def _covariance(a: Floats, b: Floats, covariances: Floats) -> float:
    """The covariance of two weighted sums. A channel of weight 0 is skipped, as it may be NaN."""
    total = 0.0
    for row in range(len(a)):
        for column in range(len(b) if a[row] else 0):
            total += a[row] * b[column] * covariances[row, column] if b[column] else 0.0
    return total


@inner
def _weighted(
    weights: Floats, means: Floats, phasors: Complexes, dead: Mask
) -> tuple[float, complex, bool]:
    """The mean and the fundamental of a weighted sum, and whether any part of it is live."""
    mean, phasor, live = 0.0, 0j, False
    for row in range(len(weights)):
        if weights[row]:
            mean, phasor = mean + weights[row] * means[row], phasor + weights[row] * phasors[row]
            live = live or not dead[row]
    return mean, phasor, live


@kernel
def _measure_legs(
    legs: Floats, means: Floats, covariances: Floats, phasors: Complexes, dead: Mask
) -> Floats:
    out = np.empty((len(legs), _LIVE + 1))
    for leg in range(len(legs)):
        u, i = legs[leg, 0], legs[leg, 1]
        u_mean, u_phasor, u_live = _weighted(u, means, phasors, dead)
        i_mean, i_phasor, i_live = _weighted(i, means, phasors, dead)
        fundamental = u_phasor * i_phasor.conjugate()
        out[leg, _AC_ACTIVE] = _covariance(u, i, covariances)
        out[leg, _ACTIVE] = out[leg, _AC_ACTIVE] + u_mean * i_mean
        out[leg, _FUNDAMENTAL], out[leg, _REACTIVE] = fundamental.real, fundamental.imag
        out[leg, _VOLTAGE] = math.sqrt(abs(_covariance(u, u, covariances) + u_mean * u_mean))
        out[leg, _CURRENT] = math.sqrt(abs(_covariance(i, i, covariances) + i_mean * i_mean))
        out[leg, _LIVE] = u_live and i_live
    return out


class PowerMeter:
    """Measures power. Reactive power is the fundamental's, and positive when the current lags."""

    def __init__(self, layout: Layout) -> None:
        self._legs: Final = layout.legs
        self._spans: Final = layout.power_legs

    def fill(
        self,
        moments: SampleMoments,
        fundamentals: Complexes,
        dead: list[bool],
        duration_s: float,
        out: Quantities,
    ) -> list[bool]:
        """Fill `power` and `rms_pairs`. Returns whether each row of power has a fundamental."""
        measured = _measure_legs(self._legs, *moments, fundamentals, np.array(dead))
        out.rms_pairs[:] = measured[:, _VOLTAGE : _CURRENT + 1]
        legs, rows, live_rows = measured.tolist(), [], []
        for span in self._spans:
            sums = map(sum, zip(*legs[span], strict=True))
            active, ac_active, fundamental, reactive, _, _, live = sums
            pairs = [leg[_VOLTAGE : _CURRENT + 1] for leg in legs[span]]
            row = power_ratios(active, fundamental, reactive, pairs) | {
                "active_w": active,
                "ac_active_w": ac_active,
                "fundamental_w": fundamental,
                "reactive_var": reactive,
                "active_wh": active * duration_s / 3600,
            }
            rows.append([row.get(name, math.nan) for name in POWERS])
            live_rows.append(bool(live))
        out.power[:] = rows
        return live_rows

    def uses_any(self, row: int, channels: list[int]) -> bool:
        """Whether this row of power is computed from any of these channels."""
        return bool(self._legs[self._spans[row]][..., channels].any())
