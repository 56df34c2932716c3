"""Power by phase and in total (4.4.1)."""

import math
from typing import Final

from ..compiled import Complexes, Floats, kernel
from ..setup import Setup


@kernel
def band_product(x: Complexes, y: Complexes) -> float:
    """The mean of the product of two signals, from their lines (Parseval)."""
    total = 0.0
    for k in range(len(x)):
        total += x[k].real * y[k].real + x[k].imag * y[k].imag
    return total


def _row(active_w: float, apparent_va: float, fundamental_va: complex, live: bool) -> list[float]:
    """The `POWERS`, less the energy."""
    return [
        active_w,
        apparent_va,
        fundamental_va.imag,
        active_w / apparent_va if live and apparent_va else math.nan,
        fundamental_va.real / abs(fundamental_va) if live and fundamental_va else math.nan,
    ]


class PowerMeter:
    """Reactive power is the fundamental's, and positive when the current lags."""

    def __init__(self, setup: Setup) -> None:
        self._phases: Final = setup.phases
        self._summed: Final = {None: 0, "3p4w": 3}.get(setup.wiring, len(setup.phases))
        # Two wattmeters see line voltages, √3 times the phase voltage, on two phases of three.
        self._apparent_factor: Final = math.sqrt(3) / 2 if setup.wiring == "3p3w" else 1.0

    def rows(
        self, active_w: list[float], rms: Floats, fundamentals: Complexes, dead: list[bool]
    ) -> list[list[float]]:
        """Those of each phase, and of the total where the wiring is known."""
        level, phasor = rms.tolist(), fundamentals.tolist()
        apparent = [level[u] * level[i] for u, i in self._phases]
        fundamental = [phasor[u] * phasor[i].conjugate() for u, i in self._phases]
        live = [not (dead[u] or dead[i]) for u, i in self._phases]
        rows = [_row(*phase) for phase in zip(active_w, apparent, fundamental, live, strict=True)]
        if n := self._summed:
            total_va = self._apparent_factor * sum(apparent[:n])
            rows.append(_row(sum(active_w[:n]), total_va, sum(fundamental[:n]), any(live[:n])))
        return rows
