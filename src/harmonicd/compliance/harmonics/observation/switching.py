"""Decides which windows make up the observation, as the equipment is switched on and off.

By default only the wait for the first start is left out, with the 10 s after it. With
--off-current all time switched off is, and the 10 s after each start in which no emission can hide.
"""

import math
from enum import Enum, auto
from typing import Final

from .readings import Reading

TRANSIENT_S: Final = 10.0
SLACK_S: Final = 1e-3
"""Windows follow the mains, so their ends meet a time only this closely."""
SHORTEST_RUN_S: Final = 20.0
_BLIP_S: Final = 1.0  # Plugging in charges a capacitor for less than this.
# With this much observed between them, starts that are left out stay under a tenth of the time.
BETWEEN_STARTS_S: Final = 90.0


class Fate(Enum):
    BEFORE = auto()
    """In the skipped time, or before the equipment first ran."""
    INRUSH = auto()
    """In the first half of a start that is left out: an overload here harms nothing."""
    SETTLING = auto()
    OFF = auto()
    COUNTED = auto()


Sorted = list[tuple[Reading, Fate]]


def _fate_since_start(age_s: float) -> Fate:
    if age_s + SLACK_S >= TRANSIENT_S:
        return Fate.COUNTED
    return Fate.INRUSH if age_s + SLACK_S < TRANSIENT_S / 2 else Fate.SETTLING


class FirstStartSorter:
    """Gives each reading its fate at once.

    A stand-by that is not quite off counts, since it may be all that the equipment does. If the
    equipment then starts from it, `waited` rises, and what was counted so far is to be forgotten.
    """

    counted_starts, steady_s = 0, 0.0

    def __init__(self, skip_s: float) -> None:
        self._skip_s: Final = skip_s
        self._started_s: float | None = None
        self._was_idle = False
        self._running_s = 0.0
        self.waited = 0

    def sort(self, reading: Reading, next_on: bool | None) -> Sorted:
        running, end_s = (
            bool(reading.on) and not reading.standby,
            reading.time_s + reading.duration_s,
        )
        if self._started_s is None and reading.on:
            # The switching lies somewhere in this window.
            self._started_s = end_s if self._was_idle else -math.inf
        elif running and self._was_idle and self._running_s < _BLIP_S and self._is_late(reading):
            self._started_s, self.waited = end_s, self.waited + 1
        self._was_idle = reading.standby
        self._running_s += reading.duration_s * running
        if self._started_s is None or reading.time_s < self._skip_s - SLACK_S:
            return [(reading, Fate.BEFORE)]
        return [(reading, _fate_since_start(reading.time_s - self._started_s))]

    def finish(self) -> Sorted:
        return []

    def _is_late(self, reading: Reading) -> bool:
        """A start in two steps is one start."""
        return self._started_s is not None and reading.time_s > self._started_s + TRANSIENT_S


class OnOffSorter:
    """Gives each reading its fate, in order, after holding it back for up to 20 s."""

    waited = 0

    def __init__(self, skip_s: float) -> None:
        self._skip_s: Final = skip_s
        self._on: bool | None = None
        self._has_run = False
        self._switched_s = -math.inf
        self._undecided = False
        self._held: list[Reading] = []
        self._observed_s = math.inf
        self._counted_start = False
        self.counted_starts = 0
        """Starts whose first 10 s were counted."""
        self.steady_s = 0.0
        """Time counted while the equipment had been on for 20 s, or from the first window."""

    def sort(self, reading: Reading, next_on: bool | None) -> Sorted:
        """`next_on` is the `on` of the following reading."""
        done: Sorted = []
        # The window in which a long run ends holds the switching's own step.
        ending = next_on is False and reading.time_s - self._switched_s >= SHORTEST_RUN_S
        on = False if ending and self._on else reading.on
        # A power supply may charge its capacitor and then rest, before it starts in earnest.
        starting = self._on and self._undecided and self._fate_in_start(reading) is Fate.INRUSH
        if on is not None and on != self._on and not starting:
            if self._on is not None:
                done = self._switch(reading, on)
            self._on = on
            self._has_run |= on
        if not self._undecided:
            return [*done, self._label(reading, Fate.COUNTED if self._on else Fate.OFF)]
        self._held.append(reading)
        age_s = reading.time_s - self._switched_s
        if age_s >= (SHORTEST_RUN_S if self._on else TRANSIENT_S):
            done += self.finish()
        return done

    def finish(self) -> Sorted:
        """Release what is held as a true start, or a true stop."""
        if self._held and self._on and self._switched_s > self._skip_s:
            self._observed_s = 0.0
        return self._release(None if self._on else Fate.OFF)

    def _switch(self, reading: Reading, on: bool) -> Sorted:
        # What was held proves to be a burst, or a short pause between bursts: both are operation.
        if self._on and self._held:
            self._counted_start = True
        done = self._release(Fate.COUNTED)
        was_burst = reading.time_s - self._switched_s < SHORTEST_RUN_S
        # The switching lies somewhere in this window.
        self._switched_s = reading.time_s + reading.duration_s
        if on:
            self._undecided = self._observed_s >= BETWEEN_STARTS_S
            self._counted_start = not self._undecided
        else:
            self._undecided = was_burst
        return done

    def _release(self, fate: Fate | None) -> Sorted:
        held, self._held, self._undecided = self._held, [], False
        return [self._label(reading, fate or self._fate_in_start(reading)) for reading in held]

    def _fate_in_start(self, reading: Reading) -> Fate:
        return _fate_since_start(reading.time_s - self._switched_s)

    def _label(self, reading: Reading, fate: Fate) -> tuple[Reading, Fate]:
        if reading.time_s < self._skip_s - SLACK_S or not self._has_run:
            return reading, Fate.BEFORE
        if fate is Fate.COUNTED:
            self._observed_s += reading.duration_s
            self.counted_starts += self._counted_start
            self._counted_start = False
            if reading.time_s - self._switched_s >= SHORTEST_RUN_S:
                self.steady_s += reading.duration_s
        return reading, fate
