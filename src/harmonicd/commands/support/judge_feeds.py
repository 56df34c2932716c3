"""Feeds a test from a recording, a history or a daemon, and shows how it stands meanwhile."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Final

import click

from harmonicd import __version__
from harmonicd.client import Status, Subscriber, Window, printable
from harmonicd.compliance import Judge, Outcome, Plan, standing
from harmonicd.compliance.plan import standard_of
from harmonicd.errors import require
from harmonicd.presentation import ProgressBar
from harmonicd.storage.history.period import read_period, sources

from .connection_options import Connection
from .input_options import Inputs

_SILENCE_S: Final = 10.0
# A daemon that answers but has not measured yet may be compiling, or waiting for its card.
_STARTING_S: Final = 60.0
_POLL_S: Final = 0.2
_REDRAW_S: Final = 1.0
_LOG_S: Final = 10.0
_Ask = Callable[[], bool]


_Tests = list[tuple[Judge, Plan]]


def _examine(
    tests: _Tests, records: Iterable[object], stopping: _Ask, read: Callable[[], float]
) -> str | None:
    """Feed the judges until all are done or the records end. Says so if a signal came first."""
    terminal, live, prompt = sys.stderr.isatty(), tests[0][1].live, ""
    due_s = 0.0 if terminal or live else time.monotonic() + _LOG_S
    with ProgressBar("waiting for the first window") as bar:
        for record in records:
            for judge, _ in tests:
                judge.feed(record)
            if stopping():
                return f"The test was interrupted at {_elapsed_s(tests):.1f} s."
            if not (running := [(judge, plan) for judge, plan in tests if not judge.done]):
                break
            if live and prompt != (prompt := max(judge.prompt for judge, _ in running)):
                bar.say(prompt)
            if _elapsed_s(tests) < 1:
                bar.update(0.0)
            elif time.monotonic() >= due_s:
                due_s = time.monotonic() + (_REDRAW_S if terminal else _LOG_S)
                shares, texts = zip(*(_standing(*each, read()) for each in running), strict=True)
                bar.update(min(shares), " | ".join(texts))
                if not terminal:
                    click.echo(f"{min(*shares, 1):4.0%} {' | '.join(texts)}", err=True)
    return None


def _elapsed_s(tests: _Tests) -> float:
    return max(judge.elapsed_s for judge, _ in tests)


def _standing(judge: Judge, plan: Plan, share: float) -> tuple[float, str]:
    if plan.target_s:
        skipped_s = min(judge.elapsed_s, plan.skip_s)
        share = (skipped_s + judge.observed_s) / (plan.skip_s + plan.target_s)
    if standard_of(plan).of_supply:
        return share, f"{judge.observed_s:.0f} s observed"
    if judge.observed_s:
        of = f" of {plan.target_s:g}" if plan.target_s else ""
        return share, f"{judge.observed_s:.0f}{of} s observed; {standing(judge.so_far())}"
    if judge.elapsed_s < plan.skip_s + 1:
        return share, f"skipping the first {plan.skip_s:g} s"
    return share, "waiting for the equipment to run, or the meter to settle"


def judge_recording(
    plans: list[Plan],
    topics: tuple[str, ...],
    files: Sequence[Path],
    inputs: Inputs,
    stopping: _Ask,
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
        interruption = _examine(tests, records, stopping, lambda: recording.progress)
    notes, judge = list(recording.notes), tests[0][0]
    sha256 = {} if interruption else recording.checksums()
    if judge.never_locked:
        content = describe_content(recording, analysis).text
        notes.append(f"Nothing could be locked to: {content}. Check the channel and --rate.")
    for note in notes + judge.warnings:
        click.echo(printable(note), err=True)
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


def judge_history(plans: list[Plan], path: Path, stopping: _Ask) -> list[Outcome]:
    require(
        all(standard_of(plan).of_supply for plan in plans),
        f"{path} is a history, which serves en50160 and ieee519; for equipment, judge it live "
        "or in a recording",
    )
    judges, interruption = [Judge(plan) for plan in plans], None
    topics = {"event"}.union(*(standard_of(plan).topics(plan, False) for plan in plans))
    with ProgressBar("Reading the history") as bar:
        for item in read_period(path, sorted(topics), plans[0].since, plans[0].until, bar.update):
            for judge in judges:
                judge.feed(item)
            if stopping():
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
    plans: list[Plan], topics: tuple[str, ...], connection: Connection, stopping: _Ask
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
        interruption = _examine(tests, records(subscriber), stopping, lambda: 0.0)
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
