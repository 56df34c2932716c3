"""The voltage that each channel's events are measured against (IEC 61000-4-30, 5.4.4)."""

import math
from collections import deque
from typing import Final

from ..liveness import WEAK
from ..setup import Setup
from .half_cycle import HalfCycle

_TIME_CONSTANT_S: Final = -0.2 / math.log(0.9967)  # The standard's filter, by the window.
_STEADY_VALUES, _STEADY_WITHIN = 5, 0.02  # Three cycles.
_LEAST_SHARE: Final = 0.5
# A dip ends after a minute, by EN 50160. A level that lasts longer is the supply's new one.
_HELD_S: Final = 60.0
_SWITCHED_ON: Final = 10.0  # No swell is so high: what came before was hum.
_TOLERANCE: Final = 0.15  # Within which a level tells a line voltage from one to neutral.
_PHASES: Final = 3


class EventReference:
    """`levels` has the channels that take part in events, by row."""

    def __init__(self, setup: Setup) -> None:
        analysis, rows = setup.analysis, setup.rows("voltage")
        self.declared_v = analysis.nominal_voltage_v
        self.slides: Final = analysis.sliding_reference or not self.declared_v
        self.levels: Final = dict.fromkeys(rows[:_PHASES], self.declared_v or 0.0)
        if not self.declared_v:
            self.levels.clear()
        self._rate_hz: Final = setup.sample_rate_hz
        self._undecided = bool(self.declared_v) and (len(rows) >= _PHASES or setup.wiring == "3p3w")
        self._steady: Final = {row: deque[float](maxlen=_STEADY_VALUES) for row in rows}
        self._held_s: Final = dict.fromkeys(rows, 0.0)

    def before(self, value: HalfCycle) -> float | None:
        """The reference for this value, if its channel has one."""
        if self._undecided and self.declared_v:
            self._tell_line_from_neutral(value.steady_ahead, self.declared_v)
        if not self.declared_v and value.ahead > _SWITCHED_ON * self.levels.get(
            value.row, math.inf
        ):
            del self.levels[value.row]
        if value.row not in self.levels and (level := self._steady_level(value)):
            self._join(value.row, level)
        return self.levels.get(value.row)

    def slide(self, value: HalfCycle, disturbed: bool) -> None:
        """Take in a value that can be trusted. A dip or swell holds the reference."""
        row, step_s = value.row, value.period / 2 / self._rate_hz
        if not disturbed:
            self.levels[row] += (value.rms - self.levels[row]) * step_s / _TIME_CONSTANT_S
            self._held_s[row] = 0.0
            return
        self._held_s[row] += step_s
        level = self._steady_level(value) if self._held_s[row] > _HELD_S else None
        if level and level > self.levels[row] / _SWITCHED_ON:
            self.levels[row], self._held_s[row] = level, 0.0

    def _steady_level(self, value: HalfCycle) -> float | None:
        values = self._steady[value.row]
        values.append(0.0 if value.flag or value.share < _LEAST_SHARE else value.rms)
        if len(values) < _STEADY_VALUES or not max(values) < min(values) * (1 + _STEADY_WITHIN):
            return None
        level = sum(values) / len(values)
        values.clear()
        return level

    def _join(self, row: int, level: float) -> None:
        """An open input, or a neutral against earth, is no phase of the supply."""
        if self.declared_v:
            self.levels.update({row: self.declared_v} if level > self.declared_v / 2 else {})
            return
        self.levels[row] = level
        least = WEAK * max(self.levels.values())
        for weak in [each for each, size in self.levels.items() if size < least]:
            del self.levels[weak]

    def _tell_line_from_neutral(self, level: float, given_v: float) -> None:
        for declared_v in (given_v, given_v / math.sqrt(3), given_v * math.sqrt(3)):
            if abs(level / declared_v - 1) < _TOLERANCE:
                self.declared_v, self._undecided = declared_v, False
                self.levels.update(dict.fromkeys(self.levels, declared_v))
