"""A history's events: finding them in the messages that a logger receives, and reading them."""

import sqlite3
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import chain, zip_longest
from operator import itemgetter
from typing import Final

import msgspec

from harmonicd.circuit_names import ALL_CIRCUITS, split_topic
from harmonicd.client import Missed, Status, VoltageEvent, Window
from harmonicd.client.topics import OWN_SEQUENCE
from harmonicd.flags import FLAGS

from ..tables.metered import event_figure
from ..times import moment
from .batch import LastWindow
from .circuits import circuit_column, one_circuit, stored_topic
from .export import stored_message
from .schema import OLD_EVENTS_CIRCUIT, Event, format_of

# The daemon sends its status each second, whatever its source does.
_SILENCE_S: Final = 5.0
_NEWEST: Final = "time_us DESC, id DESC"
LESSER_KINDS: Final = ("rapid_change", "transient", "inrush")
"""These can come in storms, so no list of limited length lets them displace a dip."""
LARGEST_FIRST: Final = {"transient": "departure_v DESC", "inrush": "extreme_a DESC"}
"""Such a list keeps the largest of these kinds, as well as the newest."""
# Events' times may be those of their arrival, and so be this far off.
_TIME_SLACK_S: Final = 1.0
EventKey = tuple[str, str, float]
"""As `VoltageEvent.key`: the run, the kind and the start."""


class EventFinder:
    """Follows a daemon's messages, and yields an event for each change.

    `last_windows` has each circuit's last window in the history, the first circuit's first.
    """

    def __init__(self, last_windows: Mapping[str, LastWindow]) -> None:
        self._run = next((last.run for last in last_windows.values()), None)
        of_run = {name: last for name, last in last_windows.items() if last.run == self._run}
        self._flags = {name: last.flags for name, last in of_run.items()}
        # By circuit, the `seq` that its first window must follow, or None once that is checked.
        self._resume_seq: dict[str, int | None] = {name: last.seq for name, last in of_run.items()}
        self._restarted = False
        self._state: str | None = None
        self._heard_s = time.monotonic()
        self._silent = False

    def heard(self, run: str, last_run_complete: bool) -> Iterator[Event]:
        """Call this first for every message from the daemon."""
        silence_s = time.monotonic() - self._heard_s
        self._heard_s += silence_s
        if self._silent:
            yield event_now("daemon_heard", f"the daemon is heard after {silence_s:.0f} s", run)
        if self._run not in (None, run):
            detail = f"the daemon was restarted; the last run was {self._run}"
            if not last_run_complete:
                detail += (
                    ". Its end did not reach the logger: its last intervals are lost, and "
                    "whatever it measured after the last record here"
                )
            yield event_now("restart", detail, run)
            self._flags, self._resume_seq, self._state, self._restarted = {}, {}, None, True
        self._run, self._silent = run, False

    def nothing(self) -> Iterator[Event]:
        """Call this when waiting for a message has timed out."""
        if not self._silent and time.monotonic() - self._heard_s > _SILENCE_S:
            self._silent = True
            detail = (
                f"nothing from the daemon for {_SILENCE_S:.0f} s; waiting for it. "
                "If it is running, check the logger's publish endpoint and any keys"
            )
            yield event_now("daemon_silent", detail, self._run)

    def window(self, window: Window, when: datetime) -> Iterator[Event]:
        circuit = window.circuit
        seq = self._resume_seq.get(circuit, -1 if self._restarted else None)
        if seq is not None and window.seq > seq + 1:
            yield from self.missed(Missed(window.run, seq + 1, window.seq - 1), circuit)
        self._resume_seq[circuit] = None
        event = partial(Event, when, run=window.run, circuit=circuit)
        if "gap" in window.flags:
            lost = window.lost_samples
            detail = f"{lost} samples ({lost / window.sample_rate_hz:.3f} s) were lost"
            yield event("gap", detail, count=lost)
        # A flag gives one event when it appears, and one when it clears.
        for flag in FLAGS:
            was_set, is_set = flag.name in self._flags.get(circuit, ()), flag.name in window.flags
            if flag.history and is_set and not was_set:
                text, names = flag.history.begin_text, ", ".join(flag.channels(window))
                yield event(flag.history.begin_kind, f"{text}: {names}" if names else text)
            elif flag.history and was_set and not is_set:
                yield event(flag.history.end_kind, flag.history.end_text)
        self._flags[circuit] = window.flags

    def missed(self, missed: Missed, circuit: str | None) -> Iterator[Event]:
        """`circuit` is None for the records of an efficiency."""
        numbers, topic = f"{missed.first_seq} to {missed.last_seq}", split_topic(missed.topic)[1]
        kind, lost, count = "missed_aggregates", f"{topic} of windows {numbers}", None
        if topic == "window" and circuit:
            self._resume_seq[circuit] = None
            kind, lost = "missed", f"windows {numbers}"
            count = missed.last_seq - missed.first_seq + 1
        elif topic.startswith(OWN_SEQUENCE):
            kind, lost = "missed_records", f"{topic} {numbers}"
        event = event_now(kind, f"{lost} did not reach the logger", missed.run, count)
        yield replace(event, circuit=circuit)

    def status(self, status: Status) -> Iterator[Event]:
        changed = status.state != self._state
        reason = f": {status.last_error}" if status.last_error else ""
        if changed and status.state == "recovering":
            yield event_now("source_fault", f"the source has a fault{reason}", status.run)
        elif changed and status.ended:
            ending = f"failed{reason}" if status.state == "failed" else status.state
            yield event_now("daemon_stopped", f"the daemon has {ending}", status.run)
        self._state = status.state


class OngoingEvents:
    """Lets a dip, swell or interruption grow with each window that names it.

    Its own records come up to a minute apart, so it would be missing from the latest seconds.
    """

    def __init__(self) -> None:
        self._open: Final[dict[tuple[str, str], tuple[VoltageEvent, datetime]]] = {}

    def add(self, event: VoltageEvent, when: datetime) -> Event:
        """Take an event's record, and return its row."""
        self._open.pop((event.circuit, event.kind), None)
        if event.ongoing and event.kind not in LESSER_KINDS:
            self._open[event.circuit, event.kind] = event, when
        return supply_event(event, when)

    def grown(self, window: Window) -> Iterator[Event]:
        """The new rows of the events that last into this window."""
        for key, (event, when) in list(self._open.items()):
            if event.circuit != window.circuit:
                continue
            # After lost samples or windows, it may be another event that the window names.
            follows = window.start - event.end < 1.5 * (window.end - window.start)
            if event.run != window.run or not follows:
                del self._open[key]
            elif window.start > event.end and event.kind in window.events:
                duration_s = (window.start - event.start) / event.sample_rate_hz
                longer = msgspec.structs.replace(event, end=window.start, duration_s=duration_s)
                if "gap" not in window.flags:
                    yield self.add(longer, when)


def dips_around(spans_s: Mapping[EventKey, tuple[float, float]]) -> dict[EventKey, EventKey]:
    """By interruption, the dip that it lies in. The two are one outage, and count as one event.

    `spans_s` has the times at which each event of one circuit began and ended.
    """
    dips: dict[EventKey, EventKey] = {}
    dip = None
    for key in sorted(spans_s, key=itemgetter(0, 2, 1)):
        run, kind, _ = key
        if kind == "dip":
            dip = key
        elif dip and spans_s[key][0] > spans_s[dip][1] + _TIME_SLACK_S:
            dip = None
        elif dip and (run, kind) == (dip[0], "interruption"):
            dips[key] = dip
    return dips


def supply_event(event: VoltageEvent, when: datetime) -> Event:
    percent = event_figure(event, "extreme_percent")
    facts = event.start, event.duration_s, percent, " ".join(event.channels), event.circuit
    peaks = event.peak, event.departure_v, event.extreme_a, event.hit_duration_s
    return Event(when, event.kind, event.summary(), event.run, event.hits, *facts, *peaks)


def event_now(kind: str, detail: str, run: str | None = None, count: int | None = None) -> Event:
    return Event(datetime.now(UTC), kind, detail, run, count)


def event_circuit_column(database: sqlite3.Connection) -> str:
    """SQL for an event's circuit, which is NULL for an event of the whole bench."""
    return "circuit" if format_of(database) > 3 else OLD_EVENTS_CIRCUIT


def peak_columns(database: sqlite3.Connection) -> str:
    """SQL for what only a transient or an inrush has."""
    is_held = format_of(database) > 4
    return "peak, departure_v, extreme_a, hit_duration_s" if is_held else "NULL, NULL, NULL, NULL"


def read_events(
    database: sqlite3.Connection,
    since_s: float,
    until_s: float,
    limit: int,
    supply_only: bool,
    circuit: str | None = None,
) -> list[Event]:
    """The latest events of a period, up to `limit`: the bench's, and one circuit's or all ("*").

    With `supply_only`, an event that began earlier and lasts into the period is included.
    The `LESSER_KINDS` share the room that the latest dips, swells and interruptions leave.
    """
    name = None if circuit == ALL_CIRCUITS else one_circuit(database, circuit)
    old = format_of(database) == 1
    if old and supply_only:
        return []
    of_supply = "NULL, NULL, NULL, NULL" if old else "start, duration_s, extreme_percent, channels"
    end_us = "time_us + duration_s * 1e6" if supply_only else "time_us"
    values = {"since": since_s * 1e6, "until": until_s * 1e6, "name": name}

    def select(kinds: str, order: str) -> list[Event]:
        rows = database.execute(
            f"SELECT time_us, kind, detail, run, count, {of_supply},"
            f" {event_circuit_column(database)} AS own, {peak_columns(database)} FROM events"
            f" WHERE {kinds} AND ifnull(own = :name, 1) AND time_us <= :until"
            f" AND {end_us} >= :since ORDER BY {order} LIMIT {limit}",
            values,
        )
        return [Event(moment(time_us), *rest) for time_us, *rest in rows]

    others = select(f"kind NOT IN {LESSER_KINDS}", _NEWEST)
    sharing = [[event for event in others if event.start is None]]
    sharing += [select(f"kind = '{kind}'", _NEWEST) for kind in LESSER_KINDS]
    if format_of(database) > 4:
        sharing += [select(f"kind = '{kind}'", order) for kind, order in LARGEST_FIRST.items()]
    in_turn = filter(None, chain.from_iterable(zip_longest(*sharing)))
    chosen = [*dict.fromkeys(chain((e for e in others if e.start is not None), in_turn))][:limit]
    return sorted(chosen, key=lambda event: event.time, reverse=True)


def read_event(
    database: sqlite3.Connection, run: str, kind: str, start: float, circuit: str | None = None
) -> VoltageEvent | None:
    """The latest record of a supply event, with its half-cycle RMS values.

    Its duration is that of the event's row, which grows between the records of an ongoing event.
    """
    name = one_circuit(database, circuit)
    query = (
        "SELECT time_us, topic, json_zlib, duration_s FROM events JOIN records USING (time_us)"
        f" WHERE (run, kind, start, {circuit_column(database)}) = (?, ?, ?, ?)"
        " AND topic IN (?, ?) ORDER BY records.id DESC"
    )
    topics = stored_topic(name, "event"), stored_topic(name, f"event/{kind}")
    values = run, kind, start, name, *topics
    rows = database.execute(query, values) if format_of(database) > 1 else []
    for *stored, duration_s in rows:
        event = msgspec.json.decode(stored_message(*stored).json, type=VoltageEvent)
        if (event.kind, event.start) == (kind, start):
            return msgspec.structs.replace(event, duration_s=duration_s)
    return None
