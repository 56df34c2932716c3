"""Follows the daemon for all clients, and knows when what it holds has grown stale."""

import threading
import time
from collections.abc import Callable
from typing import Final

from harmonicd.client import Missed, Restarted, Status, VoltageEvent, Window
from harmonicd.client.connection import Connection
from harmonicd.client.freshness import Threshold
from harmonicd.errors import HarmonicdError

from .errors import ScpiError

# Windows come at least twice a second, and the status once.
_WINDOW_LASTS_S, _STATUS_LASTS_S = 1.5, 2.5
# Within the 2 s that VISA waits by default.
_ASK_S, _WAIT_S = 0.5, 1.8
_LOOK_S: Final = 0.05
MOST_EVENTS: Final = 100


class Follower:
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
                if len(self._events) > MOST_EVENTS:
                    del self._events[next(iter(self._events))]
            self._changed.notify_all()

    def status(self) -> Status:
        with self._changed:
            held = self._status
        if held and time.monotonic() - held[1] < _STATUS_LASTS_S and not held[0].ended:
            return held[0]
        try:
            return self._connection.status(_ASK_S)
        except HarmonicdError as error:
            raise ScpiError(-230, str(error)) from None

    def events(self) -> list[VoltageEvent]:
        """The newest first."""
        with self._changed:
            return [*reversed(self._events.values())]

    def latest(self) -> Window:
        with self._changed:
            held = self._window
        if held and time.monotonic() - held[1] < _WINDOW_LASTS_S:
            return held[0]
        return self.fresh(0.0)

    def fresh(self, settle_s: float, given_up: Callable[[], bool] = lambda: False) -> Window:
        """A window that begins at least so long after this call."""
        if given_up():
            raise ScpiError(-410)
        deadline_s, link = time.monotonic() + settle_s + _WAIT_S, self._connection
        try:
            threshold = Threshold.after(settle_s, link.control, link.keys, _ASK_S)
        except HarmonicdError as error:
            raise ScpiError(-230, str(error)) from None
        with self._changed:
            while not (self._window and threshold.passed_by(self._window[0])):
                if (left_s := deadline_s - time.monotonic()) <= 0:
                    raise ScpiError(-230, "no fresh window came in time")
                if given_up():
                    raise ScpiError(-410)
                self._changed.wait(min(left_s, _LOOK_S))
            return self._window[0]
