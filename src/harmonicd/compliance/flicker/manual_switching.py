"""dmax of equipment that is switched by hand: the mean of 24 runs, without the two extremes."""

from typing import Final

import numpy as np

RUNS: Final = 24
RUN_S: Final = 60.0
_PAUSE_S: Final = 1.0  # A shorter pause is a bouncing contact, or a part of the start.
_MIN_S: Final = 2.0  # A run that is cut off sooner may not have reached its largest change.


class ManualRuns:
    """Finds the runs. Each lasts from one switching on to the next, so begin with it off."""

    def __init__(self) -> None:
        self.dmax: Final[list[list[float]]] = []
        """By run and phase."""
        self.starts_s: Final[list[float]] = []
        self._off_since_s: float | None = None
        self._on = False
        self._time_s = 0.0

    def add(self, time_s: float, on: bool, changes: list[float] | None) -> None:
        """`changes` is each phase's largest |d(t)| in a batch, or None before the observation."""
        rested = self._off_since_s is not None and time_s - self._off_since_s >= _PAUSE_S
        if on and rested and changes is not None:
            self.starts_s.append(time_s)
            self.dmax.append(changes)
        elif self.dmax and changes is not None:
            self.dmax[-1] = [*map(max, self.dmax[-1], changes)]
        if on or self._off_since_s is None:
            self._off_since_s = None if on else time_s
        self._on, self._time_s = on, time_s

    @property
    def count(self) -> int:
        return sum(start_s <= self._time_s - _MIN_S for start_s in self.starts_s)

    @property
    def done(self) -> bool:
        if self.count < RUNS:
            return False
        stopped = self._off_since_s is not None and self._time_s - self._off_since_s >= _MIN_S
        return stopped or self._time_s - self.starts_s[RUNS - 1] >= RUN_S

    def mean(self, phase: int) -> float:
        values = sorted(run[phase] for run in self.dmax[:RUNS])
        return float(np.mean(values[1:-1] or values or [0.0]))

    @property
    def prompt(self) -> str:
        run = len(self.starts_s)
        if self._on:
            stop = "off, in time for it to stop and cool within the minute"
            return f"Run {run} of {RUNS}: switch the equipment {stop}." if run else "Switch it off."
        if run >= RUNS or (run and self._time_s < self.starts_s[-1] + RUN_S):
            return f"Run {run} of {RUNS}: leave the equipment off."
        return f"Run {run + 1} of {RUNS}: switch the equipment on."
