"""Feeds tests with the records of a recording, a history or a daemon."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

from harmonicd.circuit_names import ALL_CIRCUITS, ONLY_CIRCUIT
from harmonicd.client import Aggregate, Status, Subscriber, Window, printable
from harmonicd.client.connection import Connection
from harmonicd.columns.lookahead import Lookahead, WindowInBlock, looking_ahead
from harmonicd.compliance.core.family import Outcome
from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import FAMILY_OF
from harmonicd.diagnostics import Diagnostic, Setting, require
from harmonicd.storage.history.circuits import chosen_circuits
from harmonicd.storage.history.export import read_condensed, read_messages
from harmonicd.storage.history.period import read_period, sources
from harmonicd.storage.history.schema import reading
from harmonicd.version import __version__

from .inputs import InputChoice

_SILENCE_S: Final = 10.0
# A daemon that answers but has not measured yet may be compiling, or waiting for its card.
_STARTING_S: Final = 60.0
_POLL_S: Final = 0.2


class JudgeListener:
    """Receives the progress of tests, and may stop them. This base class does nothing."""

    def stopping(self) -> bool:
        return False

    def note(self, note: Diagnostic) -> None:
        """A note on the recording, which the verdict holds too."""

    def reading(self, share: float) -> None:
        """This share of a history has been read."""

    def step(self, running: list[Judge], read: float) -> None:
        """These tests have had a record. `read` is the share of a recording that has been read."""


def _feed(
    judges: list[Judge],
    records: Iterable[object],
    listener: JudgeListener,
    read: Callable[[], float] | None,
) -> Diagnostic | None:
    """Feed the judges until all are done or the records end. Returns a fault if it was stopped.

    Without `read`, the listener is told of no step.
    """
    for record in records:
        for judge in judges:
            judge.feed(record)
        if listener.stopping():
            when = f" at {_elapsed_s(judges):.1f} s" if read else ""
            return Diagnostic("interrupted", f"The test was interrupted{when}.")
        if not (running := [judge for judge in judges if not judge.done]):
            break
        if read:
            listener.step(running, read())
    return None


def _elapsed_s(judges: list[Judge]) -> float:
    return max(judge.elapsed_s for judge in judges)


def _topics(judges: list[Judge], plots: bool, signalling: bool = True) -> tuple[str, ...]:
    return tuple(dict.fromkeys(t for judge in judges for t in judge.plan.topics(plots, signalling)))


def _choose(judges: list[Judge], modes: Mapping[str, str]) -> str:
    """The name of the circuit that is judged."""
    return [judge.choose_among(modes) for judge in judges].pop()


def judge_recording(
    judges: list[Judge],
    plots: bool,
    files: Sequence[Path],
    inputs: InputChoice,
    listener: JudgeListener,
    checksums: bool,
) -> list[Outcome]:
    recording = inputs.open(files)
    # Import this only now: on the command line, `open` has loaded pyFFTW without SciPy.
    from harmonicd.dsp.circuits.split import split
    from harmonicd.measurement.offline import describe_content, measure, other_fundamental

    analysis = inputs.analysis(recording)
    setups = {setup.circuit: setup for setup in split(recording.info.setup(analysis))}
    own = setups[_choose(judges, {name: setup.analysis.mode for name, setup in setups.items()})]
    if analysis.circuits:  # Read only its columns, so that no other circuit has a say.
        recording, analysis = inputs.open(files, [c.name for c in own.channels]), own.analysis
    for judge in judges:
        judge.describe(map(asdict, recording.info.channels))
    if declared_v := judges[0].plan.options.nominal_voltage_v:
        analysis = replace(analysis, nominal_voltage_v=declared_v)
    topics = _topics(judges, plots, bool(analysis.signalling_hz))
    with contextlib.closing(measure(recording, analysis, topics)) as messages:
        interruption = _feed(judges, looking_ahead(messages), listener, lambda: recording.progress)
    notes = list(recording.notes)
    sha256 = recording.checksums() if checksums and not interruption else {}
    if judges[0].never_locked:
        content = describe_content(recording, analysis)
        text = f"Nothing could be locked to: {content.text}."
        cure = other_fundamental(content.tone_hz, analysis, recording.info.sample_rate_hz)
        if (drive := Setting("mode", "drive")) in cure:
            text += " The tests are for 50 or 60 Hz mains."
            cure = "; another supply gets no verdict, but analyze measures it with ", drive
        rate = (" and ", Setting("rate_hz")) if content.doubts_rate else ()
        remedy = "Check the channel", *rate, *cure, "."
        notes.append(Diagnostic("no_lock", text, remedy=remedy))
    relevant = {note for judge in judges for note in judge.relevant(notes)}
    for note in [*filter(relevant.__contains__, notes), *judges[0].meter_notes]:
        listener.note(note)
    return [
        judge.conclude(
            cut_short=interruption,
            version=__version__,
            source=recording.info.description,
            input_notes=notes,
            recorded_s=recording.read_s,
            sha256=sha256,
        )
        for judge in judges
    ]


def judge_history(judges: list[Judge], path: Path, listener: JudgeListener) -> list[Outcome]:
    suited = " and ".join(name for name, family in FAMILY_OF.items() if family.of_supply)
    require(
        all(judge.plan.family.of_supply for judge in judges),
        f"{path} is a history, which serves {suited}; for equipment, judge it live or in a "
        "recording",
    )
    topics = {"event"}.union(*(judge.plan.options.topics(False) for judge in judges))
    since, until = judges[0].plan.options.period
    with reading(path) as database:
        names = chosen_circuits(database, ALL_CIRCUITS)
    modes = {name: _logged_mode(path, name) if len(names) > 1 else "grid" for name in names}
    circuit = _choose(judges, modes)
    records = read_period(path, sorted(topics), since, until, listener.reading, circuit)
    interruption = _feed(judges, records, listener, None)
    logged, source, notes = sources(path), f"{path.name}, a history", []
    if logged:
        source += f" of {'; '.join(logged)}"
    if any(logged.values()):
        notes.append(Diagnostic("simulated_source", "The history holds a simulated source."))
    return [
        judge.conclude(
            cut_short=interruption, version=__version__, source=printable(source), notes=notes
        )
        for judge in judges
    ]


def _logged_mode(path: Path, circuit: str) -> str:
    """Grid, if the circuit was ever in that mode: only then has it condensed rows."""
    topics = "aggregate/10s", "aggregate/10min"
    ever = datetime.fromtimestamp(0, UTC), datetime.max.replace(tzinfo=UTC)
    if not any(any(read_condensed(path, topic, *ever, circuit)) for topic in topics):
        with contextlib.closing(
            read_messages(path, ["window", *topics], circuit=circuit)
        ) as logged:
            for record in (message.decode() for message in logged):
                if isinstance(record, Window | Aggregate):
                    return record.mode
    return "grid"


def judge_live(
    judges: list[Judge], plots: bool, connection: Connection, listener: JudgeListener
) -> list[Outcome]:
    status: Status | None = None
    trouble: Diagnostic | None = None

    def records(subscriber: Subscriber) -> Iterator[object]:
        nonlocal status, trouble
        silent_s = 0.0
        for item in _received(subscriber):
            if isinstance(item, WindowInBlock):
                silent_s, head = 0.0, item.head
                if head.mode != "grid" and head.circuit != ONLY_CIRCUIT and not status:
                    continue  # The refusal names the other circuits, which a status will tell.
            elif isinstance(item, Status):
                status = item
            elif item is None:
                # Count polls, not clock time: a pause of this process is not the daemon's fault.
                silent_s += _POLL_S
            yield item
            trouble = _trouble(status, silent_s, judges, connection)
            if trouble or (status and status.state == "finished"):
                return

    with connection.subscriber((*_topics(judges, plots), "status")) as subscriber:
        interruption = _feed(judges, records(subscriber), listener, lambda: 0.0)
    return [
        judge.conclude(
            cut_short=interruption or trouble,
            version=status.version if status else __version__,
            source=f"{status.source}, live" if status and status.source else "live",
        )
        for judge in judges
    ]


def _received(subscriber: Subscriber) -> Iterator[object]:
    """The items, and None for each poll in vain. Windows that are waiting already form a block."""
    lookahead = Lookahead()
    while True:
        item = subscriber.receive(_POLL_S)
        if item is None:
            yield None
        while item is not None:
            yield from lookahead.add(item)
            # A status may change how the later windows are read.
            item = None if isinstance(item, Status) else subscriber.receive(0)
        yield from lookahead.flush()


def _trouble(
    status: Status | None, silent_s: float, judges: list[Judge], connection: Connection
) -> Diagnostic | None:
    """Why a live test cannot go on. A replay that reaches its end is no trouble."""
    elapsed_s = _elapsed_s(judges)
    may_restart = all(judge.plan.family.of_supply for judge in judges)
    cause = f" Its last error: {status.last_error}" if status and status.last_error else ""
    if status and status.ended and status.state != "finished" and not may_restart:
        text = f"The daemon {status.state} at {elapsed_s:.1f} s, before the test was over.{cause}"
        return Diagnostic("daemon_ended", text)
    if silent_s < (_STARTING_S if status and (may_restart or not elapsed_s) else _SILENCE_S):
        return None
    if status or elapsed_s:
        text = f"The daemon went silent at {elapsed_s:.1f} s: no window for {silent_s:.0f} s."
        return Diagnostic("daemon_silent", text + cause)
    cure = "Start one with `harmonicd run`, check "
    remedy = cure, Setting("publish"), " and the keys, or name a recording."
    return Diagnostic("no_daemon", f"No daemon was heard at {connection.publish}.", remedy=remedy)
