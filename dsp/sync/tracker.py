"""Cuts an unbroken stream into windows whose edges lie on the fundamental's zero crossings.

Every decision reads a stretch of the reference that the signal alone determines, and waits until
all of it is there. That is why the cuts do not depend on how the stream arrived.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Final

import numpy as np

from ..compiled import Floats
from ..setup import Setup
from .cycles import CycleRule
from .phase_fit import fit_phase
from .probe import Course
from .ramp import RampDetector
from .reference import Reference, Starved
from .search import search

# A probe reaches a mains cycle to each side: in drive mode, the whole cycles nearest to that.
_REACH_S: Final = 0.02
# How far the phase may depart from a steady ramp. On mains that is four times the beat of a 1 %
# interharmonic; a drive's ramps have sharp corners.
_TOLERANCE_RAD: Final = {"grid": 0.04, "drive": 0.5}
_EDGE_LEEWAY_RAD: Final = 2 * math.pi * 300e-6  # For each cycle of the window (4.4.1).
# A parabola and a step are four unknowns, a step spoils two probes, and three show the scatter.
_FEWEST_PROBES: Final = 9
_FEWEST_SLOW_PROBES: Final = 5  # To lock below 25 Hz, where nine would take up to two seconds.
_PROBES_AHEAD: Final = 2  # Of a crossing that is to be locked to: the long taper's reach.
_SECOND_LOOK_PROBES: Final = 4  # With them a corner has as many probes after it as a fit needs.
_LEAD_IN_REACHES: Final = 2.05  # The long taper's reach, and 2.5 % for the error of the guess.
# Only a stream's first window may start some cycles on, to get past a step.
_CROSSINGS_TRIED, _FIRST_CROSSINGS_TRIED = 2, 6
# The search and the probes look this far back, at 42.5 Hz and at 4.5 Hz.
_KEEP_S: Final = {"grid": 0.3, "drive": 2.0}


@dataclass(frozen=True)
class Cut:
    """A window from sample origin + start to origin + end."""

    origin: int
    start: float
    end: float
    cycles: int
    locked: bool
    nominal_frequency_hz: float | None
    bend: float = 0.0
    short: bool = False


@lru_cache(maxsize=64)
def _centres(first: int, last: int, spacing: float) -> Floats:
    return np.arange(first, last + 1, dtype=np.float64) * spacing


def reach_for(frequency_hz: float, mode: str) -> int:
    return max(1, round(frequency_hz * _REACH_S)) if mode == "drive" else 1


class Tracker:
    """One tracker serves one unbroken stretch of samples."""

    def __init__(self, setup: Setup, reference: Reference, rule: CycleRule, lead: int) -> None:
        self._rate_hz: Final = setup.sample_rate_hz
        self._mode: Final = setup.analysis.mode
        self._reference: Final = reference
        self._rule: Final = rule
        self._ramp: Final = RampDetector()
        self._start_s = lead / self._rate_hz
        self._begun = False
        self._course: Course | None = None
        self._locked_cycles = 0
        self._waiting_until_s = -math.inf

    def next(self) -> Cut | None:
        """The next window, or None until more samples have come."""
        if self._reference.end_s < self._waiting_until_s:
            return None
        try:
            if not self._begun:
                self._course = self._acquire(self._start_s)
                self._start_s = self._course.zero_s if self._course else self._start_s
                self._begun = True
            if self._course and (cut := self._locked_window(self._course)):
                return cut
            self._course = None
            return self._unlocked_window()
        except Starved as starved:
            self._waiting_until_s = starved.until_s
            return None

    def _locked_window(self, course: Course) -> Cut | None:
        cycles = self._rule.cycles_for(course.frequency_at(self._rule.cycles / 2))
        if (onward := self._follow(course, cycles)) is None:
            return None
        length_s = onward.zero_s - self._start_s
        if not (length_s > 0 and self._rule.admits(cycles / length_s)):
            return None
        self._rule.commit(cycles, length_s)
        self._locked_cycles += cycles
        bend = self._ramp.bend(cycles / length_s, length_s, onward.slope_hz_per_s)
        return self._advance(onward.zero_s, onward, locked=True, bend=bend)

    def _follow(self, course: Course, cycles: int) -> Course | None:
        reach = reach_for(course.frequency_hz, self._mode)
        steps = math.ceil(cycles / reach)
        # A window of few cycles is judged together with the locked ones before it.
        back = 1 + max(0, min(_FEWEST_PROBES - (steps + 3), self._locked_cycles // reach))
        # A jump near the end looks like the start of a ramp, until later cycles tell them apart.
        for ahead in (1, 1 + _SECOND_LOOK_PROBES):
            centres = _centres(-back, steps + ahead, cycles / steps)
            found = fit_phase(self._reference, course, centres, reach)
            if found is None or any(found.faint.tolist()[back : back + steps + 1]):
                return None
            if (
                found.is_smooth(_TOLERANCE_RAD[self._mode], cornered=ahead > 1)
                and found.starts_on_crossing()
                and (onward := found.crossing(cycles, _EDGE_LEEWAY_RAD * cycles))
            ):
                return onward
        return None

    def _unlocked_window(self) -> Cut:
        end_s = self._start_s + self._rule.length_s
        self._reference.up_to(end_s)
        onward = self._acquire(end_s, self._start_s + self._rule.length_s / 2)
        self._ramp.reset()
        self._locked_cycles = 0
        return self._advance(onward.zero_s if onward else end_s, onward, locked=False)

    def _acquire(self, near_s: float, earliest_s: float | None = None) -> Course | None:
        """The course from the crossing nearest to `near_s` that is not before `earliest_s`."""
        frequency_hz = search(self._reference, near_s, self._mode)
        if frequency_hz is None:
            return None
        reach = reach_for(frequency_hz, self._mode)
        reach_s = reach / frequency_hz
        first_s = self._reference.begin_s + _LEAD_IN_REACHES * reach_s
        earliest_s = max(first_s, near_s if earliest_s is None else earliest_s)
        near_s = max(near_s, earliest_s)
        count = _FEWEST_PROBES if reach_s < 2 * _REACH_S else _FEWEST_SLOW_PROBES
        back = min(count - 1 - _PROBES_AHEAD, 1 + int((near_s - first_s) / reach_s))
        centres = _centres(-back, count - 1 - back, reach)
        found = fit_phase(self._reference, Course(near_s, frequency_hz), centres, reach)
        if found is None or found.faint.any():
            return None
        if not found.is_smooth(_TOLERANCE_RAD[self._mode], cornered=True):
            return None
        leeway_rad = _EDGE_LEEWAY_RAD * self._rule.cycles_for(frequency_hz)
        for cycle in range(_CROSSINGS_TRIED if self._begun else _FIRST_CROSSINGS_TRIED):
            onward = found.crossing(cycle, leeway_rad) if found.is_steady_at(cycle) else None
            if onward and onward.zero_s >= earliest_s:
                return onward if self._rule.admits(onward.frequency_hz) else None
        return None

    def _advance(self, end_s: float, onward: Course | None, locked: bool, bend: float = 0.0) -> Cut:
        start, end = self._start_s * self._rate_hz, end_s * self._rate_hz
        rule = self._rule
        cut = Cut(self._reference.anchor, start, end, rule.cycles, locked, rule.nominal_hz, bend)
        whole = math.floor(end)
        self._reference.move_anchor(whole, _KEEP_S[self._mode])
        self._start_s = (end - whole) / self._rate_hz
        self._course = onward._replace(zero_s=self._start_s) if onward else None
        self._waiting_until_s = -math.inf
        return cut
