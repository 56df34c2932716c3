"""The threads that listen to one daemon, and hand what they hear to the event loop."""

import asyncio
import contextlib
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Final, Self

from harmonicd.client import Keys, Subscriber, Waveform
from harmonicd.client.connection import Connection
from harmonicd.errors import HarmonicdError
from harmonicd.storage.history.browsing import read_events

from .events import KEPT
from .state import SILENT_AFTER_S, BenchState

_POLL_S: Final = 0.25
_PROBE_TIMEOUT_S: Final = 0.5
# A lease needs no goodbye, which a hidden, frozen or dead browser would never say.
_WAVEFORM_LEASE_S: Final = 3.0


@dataclass(frozen=True)
class Bench:
    """A daemon to show, and the file that `harmonicd log` keeps for it, if any."""

    name: str
    publish: str
    control: str
    keys: Keys | None = None
    history: Path | None = None


def connection_of(bench: Bench) -> Connection:
    return Connection(bench.publish, bench.control, bench.keys)


class Feed:
    """Keeps `state` up to date. Only the event loop touches `state`, so it needs no lock."""

    def __init__(self, bench: Bench, on_crash: Callable[[BaseException], None]) -> None:
        self.bench: Final = bench
        self.state: Final = BenchState(bench.name)
        self._loop: Final = asyncio.get_running_loop()
        self._on_crash: Final = on_crash
        self._stopping: Final = threading.Event()
        self._threads: list[threading.Thread] = []
        self._waveforms_until = -math.inf

    def __enter__(self) -> Self:
        # Connected here, so that a wrong endpoint is an error at the start.
        subscriber = self._subscribe("window", "status", "event", "flicker/")
        if self.bench.history is not None:
            # The trend says why a history cannot be read.
            with contextlib.suppress(HarmonicdError):
                self.state.events.add_logged(read_events(self.bench.history, 0, time.time(), KEPT))
        self._start(lambda: self._follow_results(subscriber))
        self._start(self._follow_waveforms)
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        for thread in self._threads:
            thread.join()

    def stop(self) -> None:
        self._stopping.set()

    def want_waveforms(self) -> None:
        """Subscribe to the heavy topic, for a few seconds from now."""
        self._waveforms_until = time.monotonic() + _WAVEFORM_LEASE_S

    def _start(self, work: Callable[[], None]) -> None:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._loop.call_soon_threadsafe(self._on_crash, error)

        self._threads.append(threading.Thread(target=run, name=f"feed {self.bench.name}"))
        self._threads[-1].start()

    def _subscribe(self, *topics: str) -> Subscriber:
        return connection_of(self.bench).subscriber(topics)

    def _follow_results(self, subscriber: Subscriber) -> None:
        with subscriber:
            while not self._stopping.is_set():
                try:
                    self._relay_until_silent(subscriber)
                    if not self._stopping.is_set():
                        self._explain_silence()
                except HarmonicdError as error:
                    self._loop.call_soon_threadsafe(self.state.lose_contact, str(error))

    def _relay_until_silent(self, subscriber: Subscriber) -> None:
        heard = time.monotonic()
        while not self._stopping.is_set() and time.monotonic() - heard < SILENT_AFTER_S:
            if (item := subscriber.receive(_POLL_S)) is not None:
                heard = time.monotonic()
                self._loop.call_soon_threadsafe(self.state.accept, item, heard, time.time())

    def _explain_silence(self) -> None:
        """Raise the reason why nothing is published, unless the daemon has only just started."""
        bench = self.bench
        if connection_of(bench).status(_PROBE_TIMEOUT_S).uptime_s > SILENT_AFTER_S:
            raise HarmonicdError(
                f"the daemon answers at {bench.control}, but nothing arrives from "
                f"{bench.publish}; check that endpoint"
            )

    def _follow_waveforms(self) -> None:
        while not self._stopping.wait(_POLL_S):
            if time.monotonic() > self._waveforms_until:
                continue
            with self._subscribe("waveform") as subscriber:
                while time.monotonic() < self._waveforms_until and not self._stopping.is_set():
                    try:
                        item = subscriber.receive(_POLL_S)
                    except HarmonicdError:
                        # The other thread hears the same publisher, and reports it.
                        continue
                    if isinstance(item, Waveform):
                        self._loop.call_soon_threadsafe(self.state.accept_waveform, item)
            self._loop.call_soon_threadsafe(self.state.accept_waveform, None)
