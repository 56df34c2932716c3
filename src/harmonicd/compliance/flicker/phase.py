"""Pst, Plt and the voltage changes of one voltage, through a flicker test of any length."""

from collections import deque
from typing import Final

import numpy as np

from harmonicd.client import HalfCycleValues
from harmonicd.common.time_slots import SlotExtremes, TimeSlots
from harmonicd.flicker_severity import LONG_TERM_COUNT, SHORT_TERM_S, Classifier, plt

from ..core.limits_file import Floats
from .voltage_changes import Highest, OffsetRemover, VoltageChanges

EDGE_S: Final = 0.5
"""A recording's whole batches and windows may cover this much less than the recording."""


class PhaseFlicker:
    """The results of one voltage. `scale` converts them to the reference impedance."""

    def __init__(self, nominal_v: float, scale: float) -> None:
        self._percent: Final = 100 / nominal_v
        self.scale: Final = scale
        self._remove_offset: Final = OffsetRemover()
        self._before: Final = deque[float](maxlen=120)
        self.changes: VoltageChanges | None = None
        self._classes = Classifier()
        self._interval_count, self._start_s = 0, 0.0
        self.pst: Final[list[float]] = []
        """The Pst of each whole 10 min."""
        self.worst: Classifier | None = None
        """The distribution of the interval with the highest Pst, before it is scaled."""
        self.pinst_trend = SlotExtremes(TimeSlots(1024, slot_s=0.2))
        self.change_trend = SlotExtremes(TimeSlots(1024, slot_s=0.2))

    @property
    def has_reference(self) -> bool:
        return len(self._before) == self._before.maxlen

    def precede(self, values: HalfCycleValues) -> None:
        """Add a batch from before the observation, for the first steady state."""
        if None in values.uhp:
            self._before.clear()
        else:
            self._before.extend(self._levels(values))

    def begin(self, mains_hz: float, at_s: float) -> None:
        self._start_s = at_s
        self.changes = VoltageChanges(list(self._before), mains_hz, self.scale)

    def add(
        self, values: HalfCycleValues, currents_a: list[float], times_s: list[float], at_s: float
    ) -> float:
        """Add a batch of the observation, and return its largest |d(t)|."""
        if values.pinst and values.pinst_rate_hz:
            self._add_pinst(np.array(values.pinst), values.pinst_rate_hz, at_s)
        if self.changes is None or None in values.uhp or not values.uhp:
            return 0.0
        levels, first = self._levels(values), self.changes.first
        drops = ((first - level) * self.scale for level in (max(levels), min(levels)))
        self.change_trend.add(at_s, *drops)
        padded_a = currents_a + (currents_a[-1:] or [0.0]) * len(levels)
        return max(map(self.changes.add, times_s, levels, padded_a))

    def finish(self) -> None:
        if self._classes.count > self._interval_count * (1 - EDGE_S / SHORT_TERM_S):
            self._close()

    def highest_pst(self) -> Highest:
        """An incomplete last interval counts as if the rest of it were free of flicker."""
        highest = Highest()
        rest = self._classes.pst(self._interval_count) * self.scale
        for number, value in enumerate([*self.pst, rest]):
            highest.offer(value, self._start_s + number * SHORT_TERM_S)
        return highest

    def highest_plt(self) -> Highest | None:
        """The highest Plt of any 12 intervals in a row. None if there are fewer."""
        highest = Highest()
        for first in range(len(self.pst) - LONG_TERM_COUNT + 1):
            at_s = self._start_s + first * SHORT_TERM_S
            highest.offer(plt(self.pst[first : first + LONG_TERM_COUNT]), at_s)
        return highest if len(self.pst) >= LONG_TERM_COUNT else None

    @property
    def distribution(self) -> Classifier:
        return self.worst or self._classes

    def _levels(self, values: HalfCycleValues) -> list[float]:
        levels_v = self._remove_offset(np.array(values.uhp, float))
        return list((levels_v * self._percent).tolist())

    def _add_pinst(self, pinst: Floats, rate_hz: float, at_s: float) -> None:
        self._interval_count = round(SHORT_TERM_S * rate_hz)
        self.pinst_trend.add(at_s, pinst.min() * self.scale**2, pinst.max() * self.scale**2)
        room = self._interval_count - self._classes.count
        self._classes.add(pinst[:room])
        if len(pinst) >= room:
            self._close()
            self._classes.add(pinst[room:])

    def _close(self) -> None:
        self.pst.append(self._classes.pst() * self.scale)
        self.worst = self._classes if self.pst[-1] == max(self.pst) else self.worst
        self._classes = Classifier()
