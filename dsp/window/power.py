"""Power by phase and in total (4.4.1).

A *leg* is one voltage with one current, each a weighted sum of channels. A phase is one leg, and
the total is the sum of several. On three wires the legs run from each line to the star point.
"""

import math
from collections.abc import Sequence
from typing import Final

import numpy as np

from harmonicd.quantities import power_ratios

from ..compiled import Complexes, Floats, Mask, inner, kernel
from ..setup import Setup
from ..three_wires import LINES, ThreeWires, usual_currents
from .levels import SampleMoments

_ACTIVE, _AC_ACTIVE, _FUNDAMENTAL, _REACTIVE, _VOLTAGE, _CURRENT, _LIVE = range(7)


def find_legs(setup: Setup) -> tuple[Floats, dict[str, slice]]:
    """The weights, (legs, voltage and current, channels), and the legs of each row of power."""
    channel = np.eye(len(setup.channels))
    legs = [(channel[u], channel[i]) for u, i in setup.phases]
    total, star = slice(0, 3 if setup.wiring == "3p4w" else len(legs)), []
    if legs and (wires := setup.three_wires):
        star = list(zip(wires.star, wires.line_currents, strict=True))
        if setup.wiring == "3v3a":
            legs[:3], total, star = star, slice(0, 3), []
        else:
            legs, total = _wattmeters(wires), slice(2, 5)
    rows = {f"L{n + 1}": slice(n, n + 1) for n in range(len(legs))}
    if legs and setup.wiring:
        rows["total"] = total
    return np.array(legs + star).reshape(-1, 2, len(channel)), rows


def _wattmeters(wires: ThreeWires) -> list[tuple[Floats, Floats]]:
    *lines, common = usual_currents(list(wires.voltages.values()))
    return [
        (wires.between(f"{line}-{common}"), wires.line_currents[LINES.index(line)])
        for line in lines
    ]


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

    def __init__(self, setup: Setup, names: Sequence[str]) -> None:
        self._names: Final = names
        self._legs, self._rows = find_legs(setup)

    def fill(
        self,
        moments: SampleMoments,
        fundamentals: Complexes,
        dead: list[bool],
        duration_s: float,
        out: Floats,
        rms_pairs: Floats,
    ) -> list[bool]:
        """Fill `out`, which is (rows, `names`). Returns whether each row has a fundamental."""
        measured = _measure_legs(self._legs, *moments, fundamentals, np.array(dead))
        rms_pairs[:] = measured[:, _VOLTAGE : _CURRENT + 1]
        legs, rows, live_rows = measured.tolist(), [], []
        for span in self._rows.values():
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
            rows.append([row.get(name, math.nan) for name in self._names])
            live_rows.append(bool(live))
        out[:] = rows
        return live_rows

    def uses_any(self, row: int, channels: list[int]) -> bool:
        """Whether this row of power is computed from any of these channels."""
        return bool(self._legs[list(self._rows.values())[row]][..., channels].any())
