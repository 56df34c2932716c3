"""The host's clocks, read finely even where UTC moves in ticks, as by 15.6 ms on Windows."""

import sys
import time
from typing import Final

# A thread that was suspended between two readings would see a step that is not there.
_APART_NS: Final = 200_000
_LONGEST_TICK_NS: Final = 50_000_000


def monotonic_ns() -> int:
    """Unlike `time.monotonic_ns`, this is fine on every system."""
    return time.perf_counter_ns()


def steady_ns() -> int:
    """A clock that correcting the host's time does not slew, as it does Linux's monotonic one."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
    else:
        return time.perf_counter_ns()


class HostClock:
    """UTC is exact at the moment when it ticks, and falls behind until the next."""

    def __init__(self) -> None:
        self._find_tick()

    def read(self) -> tuple[int, int]:
        """The monotonic clock, and UTC less that, both in ns."""
        before, utc, after = monotonic_ns(), time.time_ns(), monotonic_ns()
        if not before - self._tick_ns - _APART_NS <= utc - self._offset_ns <= after + _APART_NS:
            self._find_tick()
        return before, self._offset_ns

    def _find_tick(self) -> None:
        began = earlier = monotonic_ns()
        last = time.time_ns()
        while True:
            before, utc, after = monotonic_ns(), time.time_ns(), monotonic_ns()
            ticked = 0 < utc - last < _LONGEST_TICK_NS and after - earlier < _APART_NS
            if ticked or (after - began > _LONGEST_TICK_NS and after - before < _APART_NS):
                self._offset_ns = utc - (before + after) // 2
                self._tick_ns = utc - last if ticked else _LONGEST_TICK_NS
                return
            earlier, last = before, utc
