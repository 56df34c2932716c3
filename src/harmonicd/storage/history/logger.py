"""Keeps a daemon's results in a history, and keeps running while the disk is full."""

import math
import time
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Final

from harmonicd.client import Aggregate, Message, Missed, Restarted, Status, VoltageEvent, Window
from harmonicd.client.records import length_s
from harmonicd.client.subscriber import Position
from harmonicd.client.topics import KEPT
from harmonicd.diagnostics import HarmonicdError

from ..times import filing_time_us, moment, parse_duration
from .batch import Batch
from .condensed import TOP_ORDERS, Condenser
from .energy import energy_row, window_row
from .events import EventFinder, event_now, supply_event
from .links import link_to
from .schema import OVERLAP_US, CannotWrite, Event
from .writer import HistoryWriter

_COMMIT_PERIOD_S: Final = 0.5
# After this much time spent on writing or trimming, the logger receives from the daemon again.
_TURN_S: Final = 0.25
_WINDOW_INTERVAL_S: Final = 0.2  # The `interval_s` of an energy row for a single window.


class Logger(AbstractContextManager["Logger"]):
    """Logs to a history. Pass each item from a subscriber to `take`, or None after a timeout.

    Subscribe to `TOPICS`, and call `take` at least a few times a second. Aggregates are kept for
    `intervals_s`, or for all intervals if that is empty. While the file cannot be written, the
    newest `backlog_bytes` wait in memory. `report` is called with every event.
    """

    TOPICS: Final = (*KEPT, "status")

    def __init__(
        self,
        path: Path,
        *,
        windows: bool = False,
        intervals_s: Collection[float] = (),
        keep_s: float | None = None,
        max_bytes: int | None = None,
        backlog_bytes: int = 64_000_000,
        report: Callable[[Event], None] = lambda event: None,
    ) -> None:
        self._windows: Final = windows
        self._intervals_s: Final = frozenset(intervals_s)
        self._backlog_bytes: Final = backlog_bytes
        self._report: Final = report
        self._history: Final = HistoryWriter(path, keep_s, max_bytes)
        last = self._history.last_window()
        self.position: Final = self._history.position()
        """Where the history ended, for `Subscriber.resume`. None if the history is new."""
        self._run, self._last_seq = self.position or Position()
        self._finder: Final = EventFinder(last.run, last.seq, last.flags) if last else EventFinder()
        self._clock_topic = ""
        self._latest = (last.run, last.time_us) if last and last.time_us else None
        self._batches: Final = deque([Batch()])
        self._condenser: Final = Condenser()
        self._due_s = 0.0
        self._failing = False
        self._dropped: Event | None = None
        self._dropped_records = 0
        self._awaited_s = set(intervals_s)
        self._measured_s = 0.0
        self._known_run: str | None = None
        self.note("logging_started", f"logging to {path}")

    def take(self, item: Message | Missed | Restarted | None) -> None:
        # All rows from one item go into one transaction, together with the new position.
        self._split_full_batch()
        if item is None:
            self._note(self._finder.nothing())
        elif isinstance(item, Restarted):
            self._note(self._finder.heard(item.new_run, self._run_is_complete))
        elif isinstance(item, Missed):
            if self._is_chosen(item.topic) or item.topic.partition("/")[2] in TOP_ORDERS:
                self._note(self._finder.missed(item))
            self._advance(item.run, {item.topic: item.last_seq})
        else:
            self._take_message(item)
        if time.monotonic() >= self._due_s:
            self.flush(_TURN_S)

    def link(self, event: VoltageEvent, path: Path) -> None:
        """Store a link to a file that holds the event's samples."""
        link = link_to(path, self._history.path)
        self._batch.add_waveform(filing_time_us(event.time), event, link, path)

    def unlink(self, path: Path) -> None:
        """Remove the link to a waveform file that has been deleted."""
        self._split_full_batch()
        self._batch.remove_waveform(path)

    def note(self, kind: str, detail: str) -> None:
        """Log an event that happens now."""
        self._note([event_now(kind, detail)])

    def flush(self, limit_s: float = math.inf) -> None:
        """Write the waiting batches and apply the limits, as the disk and `limit_s` allow."""
        began_s = time.monotonic()
        with self._surviving_write_errors():
            self._write(began_s + limit_s)
            while self._history.trim() and time.monotonic() < began_s + limit_s:
                pass
        self._due_s = (time.monotonic() if self._failing else began_s) + _COMMIT_PERIOD_S

    def close(self) -> None:
        """Write the rest. Raises `HarmonicdError` if some of it could not be written."""
        try:
            self._batch.add_condensed(*self._condenser.finish())
            self.note("logging_stopped", "logging has stopped")
            with self._surviving_write_errors():
                self._write(math.inf)
        finally:
            self._history.close()
        if self._failing:
            lost = self._dropped_records + sum(len(batch.records) for batch in self._batches)
            raise HarmonicdError(
                f"the history could not be written to the end, and {lost} records are lost; "
                "make room on its disk"
            )

    def __exit__(self, *error: object) -> None:
        self.close()

    def _take_message(self, message: Message) -> None:
        record = message.decode()
        self._note(self._finder.heard(record.run, self._run_is_complete))
        time_us = filing_time_us(record.time)
        if isinstance(record, Window | Aggregate):
            self._detect_clock_step(message.topic, record.run, time_us)
        if message.kept:
            self._advance(record.run, {message.topic: message.header().span[1]})
        if isinstance(record, Status):
            self._note(self._finder.status(record))
            # A subscriber delivers every record that a status counts before that status. The only
            # exceptions are records from before a new history began, which are not wanted.
            self._advance(record.run, record.last_seq | record.last_own_seq)
            # A daemon that is still starting has not opened its source.
            if record.sample_rate_hz and record.run != self._known_run:
                self._known_run = record.run
                self._batch.add_run(time_us, record)
        elif isinstance(record, Window):
            self._note(self._finder.window(record, moment(time_us)))
            self._batch.add_to_trend(time_us, record)
            if "gap" in record.flags and record.power:
                self._batch.add_energy(window_row(record, time_us), _WINDOW_INTERVAL_S)
            if self._windows:
                self._batch.add_record(time_us, message)
            self._report_absent_intervals(length_s(record))
        elif message.kept:
            if isinstance(record, Aggregate):
                self._batch.add_condensed(*self._condenser.add(record))
                if row := energy_row(record, time_us):
                    self._batch.add_energy(row, parse_duration(record.interval))
            if not self._is_chosen(message.topic):
                return
            if isinstance(record, Aggregate):
                self._awaited_s.discard(parse_duration(record.interval))
            elif isinstance(record, VoltageEvent):
                self._batch.add_event(event := supply_event(record, moment(time_us)))
                if not record.renewal:
                    self._report(event)
            self._batch.add_record(time_us, message)

    @property
    def _run_is_complete(self) -> bool:
        """Whether the run was logged to its end, where the daemon closes its longest interval."""
        return self._last_seq.get("aggregate/2h") == self._last_seq.get("window")

    def _advance(self, run: str, last_seq: dict[str, int]) -> None:
        known = self._last_seq if run == self._run else {}
        newer = {topic: seq for topic, seq in last_seq.items() if seq > known.get(topic, -1)}
        self._run, self._last_seq = run, known | newer
        self._batch.topics = Position(run, self._last_seq)

    def _detect_clock_step(self, topic: str, run: str, time_us: int) -> None:
        """Log a step back in the windows' times. Without windows, use the first aggregate topic."""
        if topic not in ("window", self._clock_topic) and self._latest:
            return
        last_run, last_us = self._latest or (run, time_us)
        comparable = self._clock_topic in ("", topic)
        self._clock_topic, self._latest = topic, (run, time_us)
        if comparable and time_us < last_us - (0 if run == last_run else OVERLAP_US):
            self._batch.add_condensed(*self._condenser.finish())
            if self._batch.size_bytes:
                self._batches.append(Batch())
            self._batch.clock_steps.append((last_us, time_us))
            step_s = (last_us - time_us) / 1e6
            detail = f"time went back by {step_s:.1f} s, from {moment(last_us):%F %T}"
            self._note([Event(moment(time_us), "clock_stepped", detail)])

    def _is_chosen(self, topic: str) -> bool:
        kind, _, interval = topic.partition("/")
        chosen = self._intervals_s
        return kind != "aggregate" or not chosen or parse_duration(interval) in chosen

    def _report_absent_intervals(self, window_s: float) -> None:
        """Log an event for each chosen interval that the daemon does not publish."""
        self._measured_s += window_s
        for interval_s in [s for s in self._awaited_s if self._measured_s > 2 * s + 10]:
            self._awaited_s.remove(interval_s)
            detail = (
                f"the daemon publishes no aggregate of {interval_s:g} s; "
                "add that interval to its configuration, or log another"
            )
            self.note("interval_absent", detail)

    @property
    def _batch(self) -> Batch:
        return self._batches[-1]

    def _split_full_batch(self) -> None:
        if self._batch.size_bytes >= self._history.batch_bytes:
            self._batches.append(Batch())

    def _note(self, events: Iterable[Event]) -> None:
        for event in events:
            self._batch.add_event(event)
            self._report(event)

    def _write(self, deadline_s: float) -> None:
        while self._batches[0].size_bytes:
            self._history.write(self._batches[0])
            self._batches.popleft()
            if not self._batches:
                self._batches.append(Batch())
                self._report_recovery()
            if time.monotonic() > deadline_s:
                break

    @contextmanager
    def _surviving_write_errors(self) -> Iterator[None]:
        try:
            yield
        except CannotWrite as error:
            if not self._failing:
                self._failing = True
                self.note("write_failed", f"{error}. Logging will resume by itself.")
            self._drop_backlog()

    def _drop_backlog(self) -> None:
        """Drop the oldest waiting batches, until the rest are within the memory limit."""
        size_bytes = sum(batch.size_bytes for batch in self._batches)
        while size_bytes > self._backlog_bytes and len(self._batches) > 1:
            batch = self._batches.popleft()
            self._batches[0].clock_steps[:0] = batch.clock_steps
            size_bytes -= batch.size_bytes
            self._dropped_records += len(batch.records)
            failures = (event for event in batch.events if event.kind == "write_failed")
            self._dropped = self._dropped or next(failures, None)

    def _report_recovery(self) -> None:
        if not self._failing:
            return
        self._failing = False
        if self._dropped:
            self._batch.add_event(self._dropped)
        lost, self._dropped, self._dropped_records = self._dropped_records, None, 0
        outcome = (
            f"the oldest {lost} records since it failed are lost" if lost else "no record is lost"
        )
        self._note([event_now("write_resumed", f"writing has resumed; {outcome}", count=lost)])
