"""Finds the events of a history in what a subscriber receives."""

import time
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Final

from harmonicd.client import Missed, Status, VoltageEvent, Window
from harmonicd.client.topics import OWN_SEQUENCE

from .schema import Event

# The daemon sends its status each second, whatever its source does.
_SILENCE_S: Final = 5.0
# A flag that lasts gives one event when it comes and one when it goes.
_EPISODES: Final = {
    "unlocked": ("lock_lost", "no fundamental to lock to", "lock_regained", "locked again"),
    "overload": ("overload", "the input is clipped", "overload_ended", "no longer clipped"),
    "bad_samples": ("bad_samples", "NaN or infinity in the input", "bad_samples_ended", "none now"),
    "off_frequency": ("off_frequency", "not at the window's frequency", "in_step", "in step again"),
    "wrong_rate": (
        "wrong_rate",
        "not at the stated sample rate",
        "wrong_rate_ended",
        "right again",
    ),
    "misaligned": ("misaligned", "the columns may have shifted", "misaligned_ended", "in place"),
}


class EventFinder:
    """`run`, `seq` and `flags` are those of the last window that an earlier logger wrote."""

    def __init__(
        self, run: str | None = None, seq: int | None = None, flags: Sequence[str] = ()
    ) -> None:
        self._run, self._resume_seq, self._flags = run, seq, list(flags)
        self._state: str | None = None
        self._heard_s = time.monotonic()
        self._silent = False

    def heard(self, run: str, whole: bool) -> Iterator[Event]:
        """Call this first for whatever the daemon sent. `whole` is of the run before this."""
        silence_s = time.monotonic() - self._heard_s
        self._heard_s += silence_s
        if self._silent:
            yield event_now("daemon_heard", f"the daemon is heard after {silence_s:.0f} s", run)
        if self._run not in (None, run):
            detail = f"the daemon was restarted; the last run was {self._run}"
            if not whole:
                detail += (
                    ". Its end did not reach the logger: its last intervals are lost, and "
                    "whatever it measured after the last record here"
                )
            yield event_now("restart", detail, run)
            self._flags, self._resume_seq, self._state = [], -1, None
        self._run, self._silent = run, False

    def nothing(self) -> Iterator[Event]:
        """Call this when a wait brought nothing."""
        if not self._silent and time.monotonic() - self._heard_s > _SILENCE_S:
            self._silent = True
            detail = (
                f"nothing from the daemon for {_SILENCE_S:.0f} s; waiting for it. "
                "If it is running, check --publish and any keys"
            )
            yield event_now("daemon_silent", detail, self._run)

    def window(self, window: Window, when: datetime) -> Iterator[Event]:
        if self._resume_seq is not None and window.seq > self._resume_seq + 1:
            yield from self.missed(Missed(window.run, self._resume_seq + 1, window.seq - 1))
        self._resume_seq = None
        if "gap" in window.flags:
            lost = window.lost_samples
            detail = f"{lost} samples ({lost / window.sample_rate_hz:.3f} s) were lost"
            yield Event(when, "gap", detail, window.run, lost)
        channels = {
            "overload": window.overloaded_channels,
            "off_frequency": window.off_frequency_channels,
        }
        for flag, (begin, began, end, ended) in _EPISODES.items():
            if flag in window.flags and flag not in self._flags:
                names = ", ".join(channels.get(flag, ()))
                yield Event(when, begin, f"{began}: {names}" if names else began, window.run)
            elif flag in self._flags and flag not in window.flags:
                yield Event(when, end, ended, window.run)
        self._flags = window.flags

    def missed(self, missed: Missed) -> Iterator[Event]:
        windows = f"windows {missed.first_seq} to {missed.last_seq}"
        if missed.topic == "window":
            self._resume_seq = None
            count = missed.last_seq - missed.first_seq + 1
            yield event_now("missed", f"{windows} did not reach the logger", missed.run, count)
        elif missed.topic.startswith(OWN_SEQUENCE):
            detail = (
                f"{missed.topic} {missed.first_seq} to {missed.last_seq} did not reach the logger"
            )
            yield event_now("missed_records", detail, missed.run)
        else:
            detail = f"{missed.topic} of {windows} did not reach the logger"
            yield event_now("missed_aggregates", detail, missed.run)

    def status(self, status: Status) -> Iterator[Event]:
        if status.state != self._state:
            reason = f": {status.last_error}" if status.last_error else ""
            if status.state == "recovering":
                yield event_now("source_fault", f"the source has a fault{reason}", status.run)
            elif status.ended:
                detail = f"the daemon has {status.state}" + reason * (status.state == "failed")
                yield event_now("daemon_stopped", detail, status.run)
        self._state = status.state


def supply_event(event: VoltageEvent, when: datetime) -> Event:
    facts = event.start, event.duration_s, event.extreme_percent, " ".join(event.channels)
    return Event(when, event.kind, event.summary(), event.run, None, *facts)


def event_now(kind: str, detail: str, run: str | None = None, count: int | None = None) -> Event:
    return Event(datetime.now(UTC), kind, detail, run, count)
