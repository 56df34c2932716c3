"""The symmetrical components of the fundamentals (IEC 61000-4-30, 5.7)."""

import cmath
import math
from typing import Final

from ..compiled import Complexes, Floats
from ..setup import Setup

_A: Final = cmath.rect(1, 2 * math.pi / 3)


class UnbalanceMeter:
    def __init__(self, setup: Setup) -> None:
        self._rows: Final = [setup.three_phase_rows(each) for each in ("voltage", "current")]

    def fill(self, fundamentals: Complexes, dead: list[bool], out: Floats) -> None:
        """`out` is (voltage and current, UNBALANCE)."""
        for kind, rows in enumerate(self._rows):
            if not rows:
                continue
            a, b, *third = fundamentals[rows].tolist()
            if third:
                (c,) = third
            else:
                # Both voltages are taken to the third line, which also returns both currents.
                a, b, c = (a, b, -a - b) if kind else (a - b, b, -a)
            positive, negative = abs(a + _A * b + c / _A) / 3, abs(a + b / _A + _A * c) / 3
            zero = abs(a + b + c) / 3 if third else math.nan
            base = positive if positive and not all(dead[row] for row in rows) else math.nan
            out[kind] = positive, negative, zero, 100 * negative / base, 100 * zero / base
