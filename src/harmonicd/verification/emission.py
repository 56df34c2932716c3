"""Checks of the judge on phase-controlled resistors, whose spectra are known in closed form."""

import cmath
import math
from collections.abc import Iterator
from typing import Final

from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan

from .finding import Finding
from .signals import harmonics, sine, times, windows

_RATE_HZ, _VOLTS = 12_800.0, 230.0
# Ohms, and the angles of each half cycle between which they conduct. The first load is from
# our memory of IEC TR 61000-4-37.
_LOADS: Final = ((80, 45, 135), (100, 90, 180))
_CLASS_D_ORDER_11_A_PER_W: Final = 0.35e-3


def _phasor(ohms: float, on_deg: float, off_deg: float, order: int) -> complex:
    def integral(angle: float) -> complex:
        first = cmath.exp(1j * (1 - order) * angle) / (1 - order) if order > 1 else 1j * angle
        return first + cmath.exp(-1j * (1 + order) * angle) / (1 + order)

    swing = integral(math.radians(off_deg)) - integral(math.radians(on_deg))
    return _VOLTS / (math.pi * ohms) * swing / 1j


def controlled_loads() -> Iterator[Finding]:
    cycles, orders, shares = 50.0371 * times(10.5, _RATE_HZ), [], []
    for load in _LOADS:
        # The series ends below half the sample rate, as it would after a card's filter.
        true = {order: _phasor(*load, order) for order in range(1, 110, 2)}
        judge = Judge(make_plan("iec61000-3-2", equipment_class="D", skip_s=0))
        for window in windows([sine(_VOLTS, cycles), harmonics(true, cycles)], _RATE_HZ):
            judge.feed(window)
        record, power_w = judge.conclude().record, _VOLTS * true[1].real
        read = {result.order: result for result in record.phases["I1"].orders}
        for order in range(3, 40, 2):
            error = (read[order].mean_a or math.nan) / abs(true[order]) - 1
            orders.append((float(order), 100 * abs(error)))
        percent = 100 * abs(true[11]) / (_CLASS_D_ORDER_11_A_PER_W * power_w)
        right = record.verdict == ("pass" if percent < 100 else "fail")
        error = abs((read[11].mean_percent or math.nan) - percent) if right else math.inf
        shares.append((power_w, error))
    subject = "odd orders of phase-controlled resistors, in a verdict"
    yield Finding("61000-3-2", subject, "% of reading", 5, 0.001, "order", orders)
    subject = "their order 11 against Class D: 96.6 % passes, and 158.2 % fails"
    yield Finding("61000-3-2", subject, "% of the limit", 5, 0.001, "power, W", shares)
