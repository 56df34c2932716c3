"""Feeds a test from a recording or from a daemon, and shows how it stands meanwhile."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Final

import click

from harmonicd import __version__
from harmonicd.client import Status, Subscriber, Window, printable
from harmonicd.compliance import Judge, Outcome, Plan, standing
from harmonicd.presentation import ProgressBar

from .connection_options import Connection
from .input_options import Inputs

_SILENCE_S: Final = 10.0
# A daemon that answers but has not measured yet may be compiling, or waiting for its card.
_STARTING_S: Final = 60.0
_POLL_S: Final = 0.2
_REDRAW_S: Final = 1.0
_LOG_S: Final = 10.0
_Ask = Callable[[], bool]


def _examine(
    judge: Judge, plan: Plan, records: Iterable[object], stopping: _Ask, read: Callable[[], float]
) -> str | None:
    """Feed the judge until it is done or the records end. Says so if a signal came first."""
    terminal = sys.stderr.isatty()
    due_s = 0.0 if terminal or plan.live else time.monotonic() + _LOG_S
    with ProgressBar("waiting for the first window") as bar:
        for record in records:
            judge.feed(record)
            if stopping():
                return f"The test was interrupted at {judge.elapsed_s:.1f} s."
            if judge.done:
                break
            if judge.elapsed_s < 1:
                bar.update(0.0)
            elif time.monotonic() >= due_s:
                due_s = time.monotonic() + (_REDRAW_S if terminal else _LOG_S)
                share, text = _standing(judge, plan, read())
                bar.update(share, text)
                if not terminal:
                    click.echo(f"{min(share, 1):4.0%} {text}", err=True)
    return None


def _standing(judge: Judge, plan: Plan, share: float) -> tuple[float, str]:
    if plan.target_s:
        skipped_s = min(judge.elapsed_s, plan.skip_s)
        share = (skipped_s + judge.observed_s) / (plan.skip_s + plan.target_s)
    if judge.observed_s:
        of = f" of {plan.target_s:g}" if plan.target_s else ""
        return share, f"{judge.observed_s:.0f}{of} s observed; {standing(judge.so_far())}"
    if judge.elapsed_s < plan.skip_s + 1:
        return share, f"skipping the first {plan.skip_s:g} s"
    return share, "waiting for the equipment to run"


def judge_recording(
    plan: Plan, topics: tuple[str, ...], files: Sequence[Path], inputs: Inputs, stopping: _Ask
) -> Outcome:
    from harmonicd.measurement.offline import describe_content, measure

    judge, recording = Judge(plan), inputs.open(files)
    analysis = inputs.analysis(recording)
    with contextlib.closing(measure(recording, analysis, topics)) as messages:
        records = (message.decode() for message in messages)
        interruption = _examine(judge, plan, records, stopping, lambda: recording.progress)
    notes = list(recording.notes)
    if judge.never_locked:
        content = describe_content(recording, analysis).text
        notes.append(f"Nothing could be locked to: {content}. Check the channel and --rate.")
    for note in notes + judge.warnings:
        click.echo(printable(note), err=True)
    return judge.conclude(
        cut_short=interruption,
        version=__version__,
        source=recording.info.description,
        source_notes=notes,
        recorded_s=recording.read_s,
    )


def judge_live(
    plan: Plan, topics: tuple[str, ...], connection: Connection, stopping: _Ask
) -> Outcome:
    judge = Judge(plan)
    status: Status | None = None
    trouble: str | None = None

    def records(subscriber: Subscriber) -> Iterator[object]:
        nonlocal status, trouble
        silent_s = 0.0
        while not (trouble or (status and status.ended)):
            item = subscriber.receive(_POLL_S)
            if isinstance(item, Window):
                silent_s = 0.0
            elif isinstance(item, Status):
                status = item
            elif item is None:
                # Not by the clock: time in which this process was held up is not the daemon's.
                silent_s += _POLL_S
            yield item
            trouble = _trouble(status, silent_s, judge.elapsed_s, connection)

    with connection.subscriber((*topics, "status")) as subscriber:
        interruption = _examine(judge, plan, records(subscriber), stopping, lambda: 0.0)
    return judge.conclude(
        cut_short=interruption or trouble,
        version=status.version if status else __version__,
        source=f"{status.source}, live" if status and status.source else "live",
    )


def _trouble(
    status: Status | None, silent_s: float, elapsed_s: float, connection: Connection
) -> str | None:
    """Why the test cannot go on. A replay that reaches its end is like a recording that does."""
    cause = f" Its last error: {status.last_error}" if status and status.last_error else ""
    if status and status.ended and status.state != "finished":
        return f"The daemon {status.state} at {elapsed_s:.1f} s, before the test was over.{cause}"
    if silent_s < (_STARTING_S if status and not elapsed_s else _SILENCE_S):
        return None
    if status or elapsed_s:
        return (
            f"The daemon went silent at {elapsed_s:.1f} s: no window for {silent_s:.0f} s.{cause}"
        )
    return (
        f"No daemon was heard at {connection.publish}. Start one with `harmonicd run`, check "
        "--publish and the keys, or name a recording."
    )
