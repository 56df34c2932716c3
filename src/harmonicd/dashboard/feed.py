"""The threads that subscribe to one daemon, and pass its records to the event loop."""

import asyncio
import contextlib
import math
import threading
import time
from concurrent.futures import Executor
from pathlib import Path
from typing import Final

from harmonicd.client import Subscriber, Waveform
from harmonicd.client.connection import Connection
from harmonicd.diagnostics import HarmonicdError, as_flag
from harmonicd.storage.history.events import read_events
from harmonicd.storage.history.schema import reading

from .events import MAX_NOTICES
from .past import Past
from .state import SILENT_AFTER_S, BenchState

_POLL_S: Final = 0.25
_PROBE_TIMEOUT_S: Final = 0.5
# A page must keep renewing its request, since a hidden, frozen or dead browser cannot cancel it.
_WAVEFORM_LEASE_S: Final = 3.0


class Feed:
    """Follows one daemon, and keeps `state` up to date.

    Only the event loop uses `state`, so it needs no lock. `history` is the file that
    `harmonicd log` writes for this daemon, if there is one.
    """

    def __init__(self, name: str, connection: Connection, history: Path | None) -> None:
        self.name: Final = name
        self.connection: Final = connection
        self.history: Final = history
        self.state: Final = BenchState(name)
        self.past: Final = Past(self.state, history)
        self._stopping: Final = threading.Event()
        self._waveforms_until = -math.inf

    def start(self, threads: Executor) -> list[asyncio.Future[None]]:
        """Run on two of the `threads` until `stop`. A future ends earlier only by a crash."""
        self._loop = asyncio.get_running_loop()
        # Subscribe before the threads start, so that a wrong endpoint is an error at start-up.
        subscriber = self.connection.subscriber(("window", "status", "event", "flicker/"))
        if self.history is not None:
            # If the history cannot be read, the trend's caption shows the reason.
            with contextlib.suppress(HarmonicdError), reading(self.history) as database:
                events = read_events(database, 0, time.time(), MAX_NOTICES, supply_only=False)
                self.state.events.add_logged(events)
        return [
            self._loop.run_in_executor(threads, self._follow_results, subscriber),
            self._loop.run_in_executor(threads, self._follow_waveforms),
        ]

    def stop(self) -> None:
        self._stopping.set()

    def want_waveforms(self) -> None:
        """Subscribe to waveforms, which are expensive, for the next few seconds."""
        self._waveforms_until = time.monotonic() + _WAVEFORM_LEASE_S

    def _follow_results(self, subscriber: Subscriber) -> None:
        with subscriber:
            while not self._stopping.is_set():
                try:
                    self._relay_until_silent(subscriber)
                    if not self._stopping.is_set():
                        self._explain_silence()
                except HarmonicdError as error:
                    # Any setting that the message names is a flag of the dashboard's command.
                    self._loop.call_soon_threadsafe(self.state.lose_contact, error.worded(as_flag))

    def _relay_until_silent(self, subscriber: Subscriber) -> None:
        heard = time.monotonic()
        while not self._stopping.is_set() and time.monotonic() - heard < SILENT_AFTER_S:
            if (item := subscriber.receive(_POLL_S)) is not None:
                heard = time.monotonic()
                self._loop.call_soon_threadsafe(self.state.accept, item, heard, time.time())

    def _explain_silence(self) -> None:
        """Raise the reason why nothing is published, unless the daemon has only just started."""
        if self.connection.status(_PROBE_TIMEOUT_S).uptime_s > SILENT_AFTER_S:
            raise HarmonicdError(
                f"the daemon answers at {self.connection.control}, but nothing arrives from "
                f"{self.connection.publish}; check that endpoint"
            )

    def _follow_waveforms(self) -> None:
        while not self._stopping.wait(_POLL_S):
            if time.monotonic() > self._waveforms_until:
                continue
            with self.connection.subscriber(["waveform"]) as subscriber:
                while time.monotonic() < self._waveforms_until and not self._stopping.is_set():
                    try:
                        item = subscriber.receive(_POLL_S)
                    except HarmonicdError:
                        # The other thread gets the same error, and reports it.
                        continue
                    if isinstance(item, Waveform):
                        self._loop.call_soon_threadsafe(self.state.accept_waveform, item)
            self._loop.call_soon_threadsafe(self.state.accept_waveform, None)
