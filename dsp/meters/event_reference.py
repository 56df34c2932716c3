"""The voltage that each channel's events are measured against (IEC 61000-4-30, 5.4.4)."""

import math
from typing import Final

from ..liveness import FAINT, WEAK
from ..setup import Setup
from .half_cycle import HalfCycle, Recent

BATCH_S, _SLIDE = 0.2, 0.0033  # The standard's filter, which takes a step with each window.
_STEADY_VALUES, _STEADY_WITHIN = 5, 0.02  # Three cycles.
_LEAST_SHARE: Final = 0.5
# A dip ends after a minute, by EN 50160. A level that lasts longer is the supply's new one.
_HELD_S: Final = 60.0
_SWITCHED_ON: Final = 10.0  # No swell is so high: what came before was hum.
_TOLERANCE: Final = 0.15  # Within which a level tells a line voltage from one to neutral.
_PHASES: Final = 3
_LEAST_DC_SHARE: Final = 0.8  # Of the RMS value. A rectified sine has 0.9.


class EventReference:
    """`levels` has the channels that take part in events, by row."""

    def __init__(self, setup: Setup, recent: Recent) -> None:
        analysis, rows = setup.analysis, list(recent.values)
        self.declared_v = analysis.nominal_voltage_v
        self._slides: Final = analysis.sliding_reference or not self.declared_v
        self.levels: Final = dict.fromkeys(rows[:_PHASES], self.declared_v or 0.0)
        if not self.declared_v:
            self.levels.clear()
        self._recent: Final = recent
        self._undecided = bool(self.declared_v) and len(rows) >= _PHASES
        three_phase = analysis.wiring not in (None, "1p")
        self._may_be_dc: Final = set(rows[_PHASES * three_phase :] if len(rows) > 1 else ())
        """Those of several voltages that have not been seen to carry mains."""
        self._held_s = 0.0

    def before(self, value: HalfCycle) -> float | None:
        """The reference for this value, if its channel has one."""
        if value.row in self._may_be_dc and self._is_dc(value):
            self.levels.pop(value.row, None)
            return None
        if self._undecided and self.declared_v:
            self._tell_line_from_neutral(value.steady_ahead, self.declared_v)
        if not self.declared_v and value.ahead > _SWITCHED_ON * self.levels.get(
            value.row, math.inf
        ):
            del self.levels[value.row]
        if value.row not in self.levels and (level := self._steady_level(value.row, value)):
            self._join(value.row, level)
        return self.levels.get(value.row)

    def _is_dc(self, value: HalfCycle) -> bool:
        """A converter's DC side is no phase of the supply. A lost phase's offset is far smaller."""
        if value.fundamental > abs(value.dc) + WEAK * (self.declared_v or 0.0):
            self._may_be_dc.discard(value.row)
        return abs(value.dc) > max(_LEAST_DC_SHARE * value.rms, FAINT * (self.declared_v or 0.0))

    def stays(self, row: int, highest_v: float, ahead_v: float) -> bool:
        """Whether `before` would change nothing for values that reach no higher than this.

        `ahead_v` is the highest of their fundamentals.
        """
        if self._undecided:
            return False
        if row in self.levels:
            return row not in self._may_be_dc and ahead_v <= _SWITCHED_ON * self.levels[row]
        if row in self._may_be_dc and ahead_v < WEAK * highest_v:
            return True
        return highest_v < WEAK * max(self.levels.values(), default=0.0)

    def slide(self, values: dict[int, list[float]], disturbed: bool) -> None:
        """Take in a batch's values that can be trusted. A dip or swell holds the reference."""
        self._held_s = self._held_s + BATCH_S if disturbed else 0.0
        for row, old in self.levels.items() if self._slides else ():
            if values[row] and not disturbed:
                self.levels[row] += _SLIDE * (sum(values[row]) / len(values[row]) - old)
            elif self._held_s > _HELD_S and (level := self._steady_level(row)):
                self.levels[row] = level if level > old / _SWITCHED_ON else old

    def _steady_level(self, row: int, *newest: HalfCycle) -> float | None:
        last = [*self._recent.values[row], *newest][-_STEADY_VALUES:]
        values = [each.rms for each in last if not each.damage and each.share >= _LEAST_SHARE]
        if len(values) < _STEADY_VALUES or not max(values) < min(values) * (1 + _STEADY_WITHIN):
            return None
        return sorted(values)[_STEADY_VALUES // 2]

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
