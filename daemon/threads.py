"""The daemon's threads: each shows that it makes progress, and one that dies is reported."""

import queue
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Final, TypeVar

from harmonicd.diagnostics import as_flag
from harmonicd.errors import HarmonicdError

IDLE_S: Final = 0.25
"""The longest that a thread waits without looking up. Work wakes it at once."""
_PATIENCE_S: Final = 5.0

_Item = TypeVar("_Item")


class ThreadDied(Exception):
    """A thread ended on an error that the user cannot put right."""


def failure_text(error: Exception) -> str:
    """An error as the daemon logs and publishes it. Its user sets it up with flags."""
    return error.worded(as_flag) if isinstance(error, HarmonicdError) else str(error)


class _Abandoned(Exception):
    """Unwinds a thread that waits for another which will not come."""


class Threads:
    """Starts threads and watches over them."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.failure: HarmonicdError | ThreadDied | None = None
        self._wake: Final = wake
        self._abandoned = False
        self._due: dict[threading.Thread, float] = {}

    def start(self, name: str, work: Callable[[], None]) -> threading.Thread:
        # A thread that hangs inside a driver must not keep the process alive.
        thread = threading.Thread(target=self._guard, args=(work,), name=name, daemon=True)
        thread.start()
        return thread

    def beat(self, patience_s: float = _PATIENCE_S) -> None:
        """The calling thread has made progress, and promises more within `patience_s`."""
        if self._abandoned:
            raise _Abandoned
        self._due[threading.current_thread()] = time.monotonic() + patience_s

    def stuck(self) -> list[str]:
        """The names of the threads that have broken their promise."""
        now = time.monotonic()
        return [thread.name for thread, due in self._due.copy().items() if now > due]

    def abandon(self) -> None:
        """End every thread at its next beat."""
        self._abandoned = True

    def take(self, items: "queue.Queue[_Item]") -> _Item:
        """Wait for an item. Waiting counts as progress: the blame lies with whoever is late."""
        while True:
            self.beat()
            try:
                return items.get(timeout=IDLE_S)
            except queue.Empty:
                continue

    def give(self, items: "queue.Queue[_Item]", item: _Item) -> None:
        """Wait for room, likewise."""
        while True:
            self.beat()
            try:
                return items.put(item, timeout=IDLE_S)
            except queue.Full:
                continue

    def _guard(self, work: Callable[[], None]) -> None:
        thread = threading.current_thread()
        try:
            self.beat()
            work()
        except _Abandoned:
            pass
        except HarmonicdError as error:
            self.failure = self.failure or error
        except BaseException as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            self.failure = self.failure or ThreadDied(
                f"the {thread.name} thread died: {type(error).__name__}: {error} "
                f"(in {place.name}, {Path(place.filename).name} line {place.lineno})"
            )
        finally:
            self._due.pop(thread, None)
            self._wake()
