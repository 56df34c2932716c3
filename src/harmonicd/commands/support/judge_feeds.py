"""Feeds a test from a recording or from a daemon, and shows how it stands meanwhile."""

import contextlib
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Final, Self

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.table import Column

from harmonicd import __version__
from harmonicd.client import Status, Window, printable
from harmonicd.compliance import Judge, Outcome, Plan, standing

from .connection_options import Connection
from .input_options import Inputs
from .stop_signals import stop_signals
from .survey import Survey

_SILENCE_S: Final = 10.0
# A daemon that answers but has not measured yet may be compiling, or waiting for its card.
_STARTING_S: Final = 60.0
_POLL_S: Final = 0.2
_REDRAW_S: Final = 1.0
_LOG_S: Final = 10.0


class _Running:
    """A test in progress: shows it on stderr, and notices Ctrl-C and SIGTERM."""

    def __init__(self, plan: Plan) -> None:
        self.judge: Final = Judge(plan)
        self._plan: Final = plan
        self._stack: Final = contextlib.ExitStack()
        self._terminal: Final = sys.stderr.isatty()
        self._due_s = 0.0
        self._bar: Final = Progress(
            BarColumn(12),
            TaskProgressColumn(),
            TextColumn("{task.description}", markup=False, table_column=Column(ratio=1)),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
            expand=True,
        )
        self._task: Final = self._bar.add_task("waiting for the first window", total=1)

    def __enter__(self) -> Self:
        self._stop_asked = self._stack.enter_context(stop_signals())
        if self._terminal:
            self._stack.enter_context(self._bar)
        elif not self._plan.live:
            self._due_s = time.monotonic() + _LOG_S
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @property
    def interruption(self) -> str | None:
        if not self._stop_asked():
            return None
        return f"The test was interrupted at {self.judge.elapsed_s:.1f} s."

    def show(self, share_read: float = 0.0) -> None:
        judge, plan = self.judge, self._plan
        if time.monotonic() < self._due_s or judge.elapsed_s < 1:
            return
        self._due_s = time.monotonic() + (_REDRAW_S if self._terminal else _LOG_S)
        share = share_read
        if plan.target_s:
            skipped_s = min(judge.elapsed_s, plan.skip_s)
            share = (skipped_s + judge.observed_s) / (plan.skip_s + plan.target_s)
        if judge.observed_s:
            of = f" of {plan.target_s:g}" if plan.target_s else ""
            text = f"{judge.observed_s:.0f}{of} s observed; {standing(judge.so_far())}"
        elif judge.elapsed_s < plan.skip_s + 1:
            text = f"skipping the first {plan.skip_s:g} s"
        else:
            text = "waiting for the equipment to run"
        if self._terminal:
            self._bar.update(self._task, completed=share, description=text, refresh=True)
        else:
            click.echo(f"{min(share, 1):4.0%} {text}", err=True)


def judge_recording(plan: Plan, files: Sequence[Path], inputs: Inputs, waveforms: bool) -> Outcome:
    with _Running(plan) as running:
        from harmonicd.measurement.offline import describe_content, measure

        judge, recording = running.judge, inputs.open(files)
        analysis = inputs.analysis(recording)
        survey = Survey(recording, plan.skip_s)
        with contextlib.closing(measure(survey, analysis, waveforms)) as messages:
            for message in messages:
                if message.topic in ("window", "waveform"):
                    judge.feed(message.decode())
                    running.show(recording.progress)
                if judge.done or running.interruption:
                    break
    notes = list(recording.notes)
    if judge.never_locked:
        content = describe_content(recording, analysis).text
        notes.append(f"Nothing could be locked to: {content}. Check the channel and --rate.")
    for note in notes + survey.notes:
        click.echo(printable(note), err=True)
    return judge.conclude(
        cut_short=running.interruption,
        version=__version__,
        source=recording.info.description,
        source_notes=notes,
        warnings=survey.notes,
        recorded_s=survey.read_s,
    )


def judge_live(plan: Plan, connection: Connection, waveforms: bool) -> Outcome:
    topics = ("window", "status", *["waveform"] * waveforms)
    status: Status | None = None
    trouble, silent_s = None, 0.0
    with _Running(plan) as running, connection.subscriber(topics) as subscriber:
        judge = running.judge
        while not (judge.done or running.interruption or trouble or (status and status.ended)):
            item = subscriber.receive(_POLL_S)
            judge.feed(item)
            if isinstance(item, Window):
                silent_s = 0.0
            elif isinstance(item, Status):
                status = item
            elif item is None:
                # Not by the clock: time in which this process was held up is not the daemon's.
                silent_s += _POLL_S
            running.show()
            trouble = _trouble(status, silent_s, judge.elapsed_s, connection)
    return judge.conclude(
        cut_short=running.interruption or trouble,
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
