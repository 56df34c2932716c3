"""One subscription to the daemon, which all SCPI clients share."""

import threading
import time
from collections.abc import Callable
from typing import Final

from harmonicd.client import Missed, Restarted, Status, VoltageEvent, Window
from harmonicd.client.connection import Connection
from harmonicd.client.freshness import Threshold
from harmonicd.diagnostics import HarmonicdError, as_flag

from .errors import ScpiError

# Older records are stale: windows come at least twice a second, and the status once a second.
_WINDOW_LASTS_S, _STATUS_LASTS_S = 1.5, 2.5
# These stay within VISA's default timeout of 2 s.
_REQUEST_TIMEOUT_S, _WAIT_S = 0.5, 1.8
_POLL_S: Final = 0.05
_MOST_EVENTS: Final = 100


class Follower:
    """Keeps the latest window, status and events, and never gives out a stale window or status."""

    def __init__(self, connection: Connection) -> None:
        self._connection: Final = connection
        self._changed: Final = threading.Condition()
        self._window: tuple[Window, float] | None = None
        self._status: tuple[Status, float] | None = None
        self._events: Final[dict[tuple[str, str, float], VoltageEvent]] = {}
        self.event_count = 0

    def follow(self, stopping: Callable[[], bool]) -> None:
        with self._connection.subscriber(("window", "status", "event")) as subscriber:
            while not stopping():
                self.take(subscriber.receive(0.1))

    def take(self, item: object) -> None:
        with self._changed:
            if isinstance(item, Window):
                self._window = item, time.monotonic()
            elif isinstance(item, Status):
                self._status = item, time.monotonic()
                self._window = self._window if item.state == "measuring" else None
            elif isinstance(item, Restarted | Missed):
                self._window = None
            elif isinstance(item, VoltageEvent):
                self.event_count += item.key not in self._events
                self._events[item.key] = item
                if len(self._events) > _MOST_EVENTS:
                    del self._events[next(iter(self._events))]
            self._changed.notify_all()

    def status(self) -> Status:
        with self._changed:
            last = self._status
        if last and time.monotonic() - last[1] < _STATUS_LASTS_S and not last[0].ended:
            return last[0]
        try:
            return self._connection.status(_REQUEST_TIMEOUT_S)
        except HarmonicdError as error:
            raise ScpiError(-230, error.worded(as_flag)) from None

    def events(self) -> list[VoltageEvent]:
        """The latest events, newest first."""
        with self._changed:
            return [*reversed(self._events.values())]

    def latest(self) -> Window:
        with self._changed:
            last = self._window
        if last and time.monotonic() - last[1] < _WINDOW_LASTS_S:
            return last[0]
        return self.fresh(0.0)

    def fresh(self, settle_s: float, should_stop: Callable[[], bool] = lambda: False) -> Window:
        """Wait for a window that begins at least `settle_s` after this call."""
        if should_stop():
            raise ScpiError(-410)
        deadline_s, daemon = time.monotonic() + settle_s + _WAIT_S, self._connection
        try:
            threshold = Threshold.after(settle_s, daemon.control, daemon.keys, _REQUEST_TIMEOUT_S)
        except HarmonicdError as error:
            raise ScpiError(-230, error.worded(as_flag)) from None
        with self._changed:
            while not (self._window and threshold.passed_by(self._window[0])):
                if (left_s := deadline_s - time.monotonic()) <= 0:
                    raise ScpiError(-230, "no fresh window came in time")
                if should_stop():
                    raise ScpiError(-410)
                self._changed.wait(min(left_s, _POLL_S))
            return self._window[0]
