"""The state of one daemon: its latest records, their age, and its health."""

import asyncio
import contextlib
import logging
import math
import time
from collections import Counter, deque
from datetime import datetime
from typing import Final

from harmonicd.client import Flicker, Missed, Restarted, Status, VoltageEvent, Waveform, Window
from harmonicd.client.records import length_s
from harmonicd.storage.history.memory import MemoryHistory

from .events import EventList

# The daemon publishes its status each second.
SILENT_AFTER_S: Final = 3.0
# A flag affects the health for this long, as in the daemon.
_FLAGS_LAST_S: Final = 10.0
# A recovered window is up to a minute old. An older timestamp is from a recording or a wrong clock.
_PLAUSIBLE_DELAY_S: Final = 90.0
_FIRST_WINDOW_S: Final = 5.0
_LAST_WINDOWS: Final = 10

_log = logging.getLogger(__name__)


class BenchState:
    """One daemon's state. Each `instant`, and each name that ends in `_at`, is a monotonic time."""

    def __init__(self, name: str) -> None:
        self.name: Final = name
        self.events: Final = EventList()
        self.memory: Final = MemoryHistory()
        self.last_windows: Final = deque[Window](maxlen=_LAST_WINDOWS)
        self.flag_counts: Final = Counter[str]()
        self.watchers: Final = set[asyncio.Event]()
        """These events are set whenever the state changes."""
        self.window: Window | None = None
        self.waveform: Waveform | None = None
        self.missed_windows = 0
        self.restarts = 0
        self._status: Status | None = None
        self._problem: str | None = None
        self._in_contact = False
        self._window_at = self._status_at = self._state_at = -math.inf
        self._flag_at: dict[str, float] = {}

    def accept(self, item: object, instant: float, time_s: float) -> None:
        """Handle an item that was received at `instant`, which was `time_s` on the wall clock."""
        if not self._in_contact:
            self._in_contact, self._problem = True, None
            self._note(time_s, "Receiving from the daemon")
        match item:
            case Window():
                self._accept_window(item, instant, time_s)
            case Status():
                self._accept_status(item, instant, time_s)
            case VoltageEvent():
                self.events.add_of_supply(self.memory.add_event(_start_time_s(item, time_s), item))
            case Flicker():
                self.memory.add_flicker(_start_time_s(item, time_s), item)
            case Missed(topic="window"):
                count = item.last_seq - item.first_seq + 1
                self.missed_windows += count
                self._note(time_s, f"Windows that never reached the dashboard: {count}", "warn")
            case Restarted():
                self.restarts += 1
                self._status, self._window_at = None, -math.inf
                self.window = self.waveform = None
                self.last_windows.clear()
                self._flag_at.clear()
                self._note(time_s, "The daemon restarted", "warn")
        self._announce()

    def accept_waveform(self, waveform: Waveform | None) -> None:
        self.waveform = waveform
        self._announce()

    def lose_contact(self, problem: str) -> None:
        if self._in_contact:
            self.events.add(time.time(), "Contact with the daemon is lost", "bad")
        if problem != self._problem:
            _log.warning("%s: waiting: %s", self.name, problem)
        self._in_contact, self._problem = False, problem
        self._announce()

    async def wait_for_status(self) -> None:
        """Wait for the first status record, which may come a second after the first window."""
        deadline = time.monotonic() + SILENT_AFTER_S
        while self.reachable and self._status is None and time.monotonic() < deadline:
            await asyncio.sleep(0.05)

    @property
    def reachable(self) -> bool:
        if self._status is not None and self._status.ended:
            return False
        return time.monotonic() - max(self._window_at, self._status_at) < SILENT_AFTER_S

    @property
    def status(self) -> Status | None:
        """The status record, while it is current."""
        return self._status if self.reachable else None

    @property
    def age_s(self) -> float | None:
        return None if self.window is None else time.monotonic() - self._window_at

    @property
    def fresh_for_s(self) -> float:
        """How much longer the latest window counts as current. It is stale at 0."""
        window, status = self.window, self._status
        faulted = status and status.state == "recovering" and self._status_at > self._window_at
        if window is None or not self.reachable or faulted:
            return 0.0
        return max(self._window_at + 1.0 + 2 * length_s(window) - time.monotonic(), 0.0)

    @property
    def recent_flags(self) -> list[str]:
        since = time.monotonic() - _FLAGS_LAST_S
        seen = {flag for flag, instant in self._flag_at.items() if instant > since}
        return sorted(seen.union(self.status.flags if self.status else ()))

    @property
    def health(self) -> str | None:
        """The health as `harmonicd health` reports it, without waiting for the next status."""
        if not self.reachable:
            return "unreachable"
        if not self.fresh_for_s:
            return "failing"
        if self.recent_flags:
            return "degraded"
        return None if self._status is None else self._status.health

    @property
    def starting(self) -> bool:
        """Whether the daemon is starting, so that no window is due. Its `health` is "failing"."""
        if self.window is not None or (status := self.status) is None:
            return False
        just_now = time.monotonic() - self._state_at < _FIRST_WINDOW_S
        return status.state == "starting" or (status.state == "measuring" and just_now)

    @property
    def reason(self) -> str | None:
        """Why the daemon is not healthy, if that is known."""
        if self._status is not None and self._status.ended:
            return f"the daemon has {self._status.state}"
        return self.status.reason if self.status else self._problem

    def _accept_window(self, window: Window, instant: float, time_s: float) -> None:
        self.window, self._window_at = window, instant
        time_s = _start_time_s(window, time_s)
        self.last_windows.append(window)
        pinst = self._status.flicker.get("pinst", {}) if self._status else {}
        self.memory.add_window(time_s, window, pinst)
        self.events.add_flags(time_s, window)
        self.flag_counts.update(window.flags)
        self._flag_at.update(dict.fromkeys(window.flags, instant))

    def _accept_status(self, status: Status, instant: float, time_s: float) -> None:
        last, self._status, self._status_at = self._status, status, instant
        if last is not None and status.state == last.state:
            return
        self._state_at = instant
        if status.state in ("recovering", "failed"):
            self._note(time_s, f"Fault: {status.last_error or status.reason}", "bad")
        elif status.ended:
            self._note(time_s, f"The daemon has {status.state}", "warn")
        elif last is not None and last.state == "recovering":
            self._note(time_s, "The source is back")

    def _note(self, time_s: float, text: str, tone: str = "") -> None:
        self.events.add(time_s, text, tone)
        _log.info("%s: %s", self.name, text)

    def _announce(self) -> None:
        for watcher in self.watchers:
            watcher.set()


def _start_time_s(record: Window | VoltageEvent | Flicker, arrived_s: float) -> float:
    """The record's start on this machine's clock: its timestamp if plausible, else by arrival."""
    begun_s = arrived_s - length_s(record)
    with contextlib.suppress(ValueError):
        stamped_s = datetime.fromisoformat(record.time or "").timestamp()
        if begun_s - _PLAUSIBLE_DELAY_S < stamped_s <= arrived_s:
            return stamped_s
    return begun_s
