"""The symmetrical components of the fundamentals (IEC 61000-4-30, 5.7)."""

import cmath
import math
from dataclasses import replace
from typing import Final

import numpy as np

from ..compiled import Complexes, Floats
from ..setup import Setup
from ..three_wires import LINES, usual_voltages

_A: Final = cmath.rect(1, 2 * math.pi / 3)
_SEQUENCES: Final[Complexes] = np.array([[1, _A, 1 / _A], [1, 1 / _A, _A], [1, 1, 1]]) / 3
# One loaded phase gives two equal sequences. A clear phase order needs this ratio between them.
_CLEAR_ORDER: Final = 2.0


def _sequence_weights(setup: Setup, kind: str) -> Complexes:
    """(positive, negative and zero, three-phase rows). Three wires may leave the zero unknown."""
    rows, wires = setup.three_phase_rows(kind), setup.three_wires
    if not (wires and rows):
        return _SEQUENCES[:, : len(rows)]
    if kind == "current" and len(rows) == 3:
        return _SEQUENCES[:, [LINES.index(line) for line in wires.currents.values()]]
    between = np.array([wires.between(pair) for pair in usual_voltages("3v3a", None)])
    weights: Complexes = _SEQUENCES @ (between if kind == "voltage" else wires.line_currents)
    weights[2] = math.nan
    return weights[:, rows]


class UnbalanceMeter:
    """Measures the symmetrical components. On three wires it uses the voltages between lines.

    If the common line of two wattmeters is not given, the first clear phase order decides it.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup: Final = setup
        self._rows: Final = [setup.three_phase_rows(kind) for kind in ("voltage", "current")]
        self._undecided = setup.guesses_common_line
        self._connect(setup)

    def _connect(self, setup: Setup) -> None:
        self.connections = setup.connections
        self._weights = [_sequence_weights(setup, kind) for kind in ("voltage", "current")]

    def fill(self, fundamentals: Complexes, dead: list[bool], locked: bool, out: Floats) -> None:
        """Fill `out`, which is (voltage and current, UNBALANCE)."""
        if self._undecided and locked and not any(dead[row] for row in self._rows[0]):
            self._choose_common_line(*self._components(0, fundamentals)[:2])
        for kind, rows in enumerate(self._rows):
            if rows:
                positive, negative, zero = self._components(kind, fundamentals)
                base = positive if positive and not all(dead[row] for row in rows) else math.nan
                out[kind] = positive, negative, zero, 100 * negative / base, 100 * zero / base

    def _components(self, kind: int, fundamentals: Complexes) -> list[float]:
        phasors = fundamentals[self._rows[kind]].tolist()
        return [
            abs(sum(weight * phasor for weight, phasor in zip(row, phasors, strict=True)))
            for row in self._weights[kind].tolist()
        ]

    def _choose_common_line(self, positive: float, negative: float) -> None:
        if is_reversed := negative > _CLEAR_ORDER * positive:
            analysis = replace(self._setup.analysis, common_line=2)
            self._connect(replace(self._setup, analysis=analysis))
        self._undecided = not (is_reversed or positive > _CLEAR_ORDER * negative)
