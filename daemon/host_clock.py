"""Reads the host's clocks at high resolution, even where UTC ticks (by 15.6 ms on Windows)."""

import sys
import time
from typing import Final

# Readings further apart than this are not trusted: the thread may have been suspended.
_MAX_APART_NS: Final = 200_000
_MAX_TICK_NS: Final = 50_000_000


def monotonic_ns() -> int:
    """A monotonic clock that, unlike `time.monotonic_ns`, has high resolution on every system."""
    return time.perf_counter_ns()


def steady_ns() -> int:
    """A clock that is never slewed. Linux slews its monotonic clock to correct the host's time."""
    if sys.platform == "linux":
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
    else:
        return time.perf_counter_ns()


class HostClock:
    """Measures the UTC offset at a tick of the UTC clock, the only moment when it is exact."""

    def __init__(self) -> None:
        self._find_tick()

    def read(self) -> tuple[int, int]:
        """The monotonic time, and UTC minus that time, both in ns."""
        before, utc, after = monotonic_ns(), time.time_ns(), monotonic_ns()
        earliest, latest = before - self._tick_ns - _MAX_APART_NS, after + _MAX_APART_NS
        if not earliest <= utc - self._offset_ns <= latest:
            self._find_tick()
        return before, self._offset_ns

    def _find_tick(self) -> None:
        began = earlier = monotonic_ns()
        last = time.time_ns()
        while True:
            before, utc, after = monotonic_ns(), time.time_ns(), monotonic_ns()
            ticked = 0 < utc - last < _MAX_TICK_NS and after - earlier < _MAX_APART_NS
            if ticked or (after - began > _MAX_TICK_NS and after - before < _MAX_APART_NS):
                self._offset_ns = utc - (before + after) // 2
                self._tick_ns = utc - last if ticked else _MAX_TICK_NS
                return
            earlier, last = before, utc
