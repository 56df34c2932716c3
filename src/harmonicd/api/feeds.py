"""Feeds tests from a recording, a history or a daemon."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Final

from harmonicd.client import Status, Subscriber, Window, printable
from harmonicd.client.connection import Connection
from harmonicd.compliance.judge import Judge
from harmonicd.compliance.plan import Plan, standard_of
from harmonicd.compliance.standards.standard import Outcome
from harmonicd.diagnostics import as_flag
from harmonicd.errors import require
from harmonicd.storage.history.period import read_period, sources
from harmonicd.version import __version__

from .inputs import InputChoice

_SILENCE_S: Final = 10.0
# A daemon that answers but has not measured yet may be compiling, or waiting for its card.
_STARTING_S: Final = 60.0
_POLL_S: Final = 0.2

Tests = list[tuple[Judge, Plan]]


class JudgeListener:
    """Hears how tests go, and may end them. This one does neither."""

    def stopping(self) -> bool:
        return False

    def note(self, text: str) -> None:
        """Something about the recording, which the verdict holds too."""

    def reading(self, share: float) -> None:
        """So much of a history has been read."""

    def step(self, running: Tests, read: float) -> None:
        """These tests have had a record. `read` is the share of a recording."""


def _examine(
    tests: Tests, records: Iterable[object], listener: JudgeListener, read: Callable[[], float]
) -> str | None:
    """Feed the judges until all are done or the records end. Says so if it was stopped first."""
    for record in records:
        for judge, _ in tests:
            judge.feed(record)
        if listener.stopping():
            return f"The test was interrupted at {_elapsed_s(tests):.1f} s."
        if not (running := [(judge, plan) for judge, plan in tests if not judge.done]):
            break
        listener.step(running, read())
    return None


def _elapsed_s(tests: Tests) -> float:
    return max(judge.elapsed_s for judge, _ in tests)


def judge_recording(
    plans: list[Plan],
    topics: tuple[str, ...],
    files: Sequence[Path],
    inputs: InputChoice,
    listener: JudgeListener,
) -> list[Outcome]:
    from harmonicd.measurement.offline import describe_content, measure

    recording = inputs.open(files)
    analysis, tests = inputs.analysis(recording), [(Judge(plan), plan) for plan in plans]
    for judge, _ in tests:
        judge.describe(map(asdict, recording.info.channels))
    if declared_v := plans[0].nominal_voltage_v:
        analysis = replace(analysis, nominal_voltage_v=declared_v)
    with contextlib.closing(measure(recording, analysis, topics)) as messages:
        records = (message.decode() for message in messages)
        interruption = _examine(tests, records, listener, lambda: recording.progress)
    notes, judge = [note.worded(as_flag) for note in recording.notes], tests[0][0]
    sha256 = {} if interruption else recording.checksums()
    if judge.never_locked:
        content = describe_content(recording, analysis).text
        notes.append(f"Nothing could be locked to: {content}. Check the channel and --rate.")
    for note in notes + judge.warnings:
        listener.note(note)
    return [
        judge.conclude(
            cut_short=interruption,
            version=__version__,
            source=recording.info.description,
            source_notes=notes,
            recorded_s=recording.read_s,
            sha256=sha256,
        )
        for judge, _ in tests
    ]


def judge_history(plans: list[Plan], path: Path, listener: JudgeListener) -> list[Outcome]:
    require(
        all(standard_of(plan).of_supply for plan in plans),
        f"{path} is a history, which serves en50160 and ieee519; for equipment, judge it live "
        "or in a recording",
    )
    judges, interruption = [Judge(plan) for plan in plans], None
    topics = {"event"}.union(*(standard_of(plan).topics(plan, False) for plan in plans))
    for item in read_period(path, sorted(topics), plans[0].since, plans[0].until, listener.reading):
        for judge in judges:
            judge.feed(item)
        if listener.stopping():
            interruption = "The test was interrupted."
        if interruption or all(judge.done for judge in judges):
            break
    logged = sources(path)
    return [
        judge.conclude(
            cut_short=interruption,
            version=__version__,
            source=printable(f"{path.name}, a history" + " of " * bool(logged) + "; ".join(logged)),
            warnings=["The history holds a simulated source."] * any(logged.values()),
        )
        for judge in judges
    ]


def judge_live(
    plans: list[Plan], topics: tuple[str, ...], connection: Connection, listener: JudgeListener
) -> list[Outcome]:
    tests = [(Judge(plan), plan) for plan in plans]
    status: Status | None = None
    trouble: str | None = None
    lasting = all(standard_of(plan).of_supply for plan in plans)

    def records(subscriber: Subscriber) -> Iterator[object]:
        nonlocal status, trouble
        silent_s = 0.0
        while not (trouble or (status and status.state == "finished")):
            item = subscriber.receive(_POLL_S)
            if isinstance(item, Window):
                silent_s = 0.0
            elif isinstance(item, Status):
                status = item
            elif item is None:
                # Not by the clock: time in which this process was held up is not the daemon's.
                silent_s += _POLL_S
            yield item
            trouble = _trouble(status, silent_s, _elapsed_s(tests), connection, lasting)

    with connection.subscriber((*topics, "status")) as subscriber:
        interruption = _examine(tests, records(subscriber), listener, lambda: 0.0)
    return [
        judge.conclude(
            cut_short=interruption or trouble,
            version=status.version if status else __version__,
            source=f"{status.source}, live" if status and status.source else "live",
        )
        for judge, _ in tests
    ]


def _trouble(
    status: Status | None, silent_s: float, elapsed_s: float, connection: Connection, lasting: bool
) -> str | None:
    """Why the test cannot go on. A replay that reaches its end is like a recording that does.

    A `lasting` test gives the daemon the time to restart.
    """
    cause = f" Its last error: {status.last_error}" if status and status.last_error else ""
    if status and status.ended and status.state != "finished" and not lasting:
        return f"The daemon {status.state} at {elapsed_s:.1f} s, before the test was over.{cause}"
    if silent_s < (_STARTING_S if status and (lasting or not elapsed_s) else _SILENCE_S):
        return None
    if status or elapsed_s:
        return (
            f"The daemon went silent at {elapsed_s:.1f} s: no window for {silent_s:.0f} s.{cause}"
        )
    return (
        f"No daemon was heard at {connection.publish}. Start one with `harmonicd run`, check "
        "--publish and the keys, or name a recording."
    )
