"""Reads and exports a period of a history. Each read is short, so that no logger has to wait."""

import heapq
import sqlite3
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import closing
from datetime import datetime
from operator import itemgetter
from pathlib import Path
from typing import Any, Final

from isal import isal_zlib

from harmonicd.circuit_names import circuit_topic
from harmonicd.client import Message
from harmonicd.client.topics import RESULTS
from harmonicd.diagnostics import HarmonicdError

from ..tables.output import TableOptions, open_results
from ..times import interval_length_s, microseconds, moment
from .circuits import chosen_circuits, one_circuit, stored_topic, stored_topics
from .condensed import JOINED_S, SIGNALLING_ROWS, Condensed, unpack
from .schema import BANDS_TOPIC, EARLIEST_US, LATEST_US, format_of, reading
from .totals.efficiency import course, logged_series

_RECORDS_PER_PAGE: Final = 16
_EFFICIENCY: Final = "efficiency"
_Timed = Iterator[tuple[int, int, Message]]
"""Messages in order, each with its time and its place among those of that time."""


def export_records(
    path: Path,
    output: Path,
    since: datetime | None = None,
    until: datetime | None = None,
    *,
    intervals: Collection[str] = (),
    table: TableOptions | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
    include: Collection[str] = (),
    circuit: str | None = None,
) -> int:
    """Write the records that start from `since` and before `until`, and return their number.

    Efficiencies, if they are included, are written for the same intervals as the results.
    """
    written = 0
    with open_results(output, [path], table, include) as write:
        with reading(path) as database:
            topics = choose_topics(database, intervals, circuit)
            steps = [topic.rpartition("/")[2] for topic in topics] if topics or intervals else None
            topics += logged_topics(database, tuple(include), circuit)
        messages = read_messages(path, topics, since, until, progress, circuit, steps)
        with closing(messages):
            for message in messages:
                write(message)
                written += 1
    return written


def read_messages(
    path: Path,
    topics: Iterable[str],
    since: datetime | None = None,
    until: datetime | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
    circuit: str | None = None,
    efficiency_intervals: Collection[str] | None = None,
) -> Generator[Message, None, None]:
    """The logged messages of these plain topics, in order of time, as they were published.

    One circuit comes on the plain topics. With "*", all but the first are under "circuit/NAME/".

    The topic "efficiency" gives all efficiencies, whatever the circuit: their own records where
    those were kept, and elsewhere one for each second or each 10 s. With `efficiency_intervals`,
    such as "window" and "10min", it gives one for each of those intervals instead.
    """
    with reading(path) as database:
        names, wanted = chosen_circuits(database, circuit), dict.fromkeys(topics)
        span = first_us, last_us = span_us(database, "records", since, until)
        streams = [
            _stored(database, stored_topic(name, topic), circuit_topic(shown, topic), span)
            for name, shown in zip(names, [None, *names[1:]], strict=True)
            for topic in wanted
            if not topic.startswith(_EFFICIENCY)
        ]
        if _EFFICIENCY in wanted:
            streams += _efficiencies(database, efficiency_intervals, period_us(since, until))
        for time_us, _, message in heapq.merge(*streams, key=itemgetter(0, 1)):
            yield message
            progress(min(1.0, max(0.0, (time_us - first_us) / max(1, last_us - first_us))))


def _stored(database: sqlite3.Connection, topic: str, shown: str, span: tuple[int, int]) -> _Timed:
    rows = scan(database, "records", "json_zlib", *span, _RECORDS_PER_PAGE, topic=topic)
    return ((time_us, row, stored_message(time_us, shown, packed)) for time_us, row, packed in rows)


def _efficiencies(
    database: sqlite3.Connection, intervals: Collection[str] | None, period: tuple[int, int]
) -> Iterator[_Timed]:
    if intervals is None or "window" in intervals:
        for _, topic in stored_topics(database):
            if topic.startswith(_EFFICIENCY):
                yield _stored(database, topic, topic, (period[0], period[1] - 1))
    for interval in [None] if intervals is None else intervals:
        if interval != "window":
            yield ((at_us, 0, message) for at_us, message in course(database, *period, interval))


def stored_message(time_us: int, topic: str, packed: bytes) -> Message:
    """The message in a row of the table `records`."""
    try:
        return Message(topic, isal_zlib.decompress(packed))
    except isal_zlib.error as error:  # type: ignore[misc]
        raise HarmonicdError(
            f"the record of {moment(time_us).isoformat()} in the history is damaged ({error}); "
            "read the times before and after it"
        ) from error


def read_condensed(
    path: Path, topic: str, since: datetime, until: datetime, circuit: str | None = None
) -> Iterator[Condensed]:
    """The rows of an aggregate's topic, or the `SIGNALLING_ROWS`."""
    equal: dict[str, Any] = {}
    if topic == SIGNALLING_ROWS:
        topic, equal["has_signalling"] = "aggregate/3s", 1
    with reading(path) as database:
        equal["topic"] = stored_topic(one_circuit(database, circuit), topic)
        if format_of(database) > (4 if "has_signalling" in equal else 1):
            first_us, last_us = span_us(database, "condensed", since, until)
            # The newest rows are read as one page, since a logger may join them between two pages.
            loose_us = max(first_us, last_us - 2 * JOINED_S * 1_000_000)
            for part in (first_us, loose_us - 1, _RECORDS_PER_PAGE), (loose_us, last_us, -1):
                for _, _, packed in scan(database, "condensed", "packed", *part, **equal):
                    yield unpack(packed)


def logged_span(path: Path) -> tuple[datetime, datetime] | None:
    """The times of the first and the last record, if there are any."""
    with reading(path) as database:
        first_us, last_us = span_us(database, "records", None, None)
    return (moment(first_us), moment(last_us)) if first_us <= last_us else None


def simulated_runs(path: Path) -> int:
    """How many of the runs that were logged are known to have had a simulated source."""
    with reading(path) as database:
        if format_of(database) == 1:
            return 0
        return int(database.execute("SELECT count(*) FROM runs WHERE simulated").fetchone()[0])


def span_us(
    database: sqlite3.Connection, table: str, since: datetime | None, until: datetime | None
) -> tuple[int, int]:
    """The first and last time in a table within a period, or (0, -1) if it has no rows there."""
    rows = f"{table} WHERE time_us >= ? AND time_us < ?"
    return min_and_max(database, "time_us", rows, period_us(since, until))


def period_us(since: datetime | None, until: datetime | None) -> tuple[int, int]:
    return (
        EARLIEST_US if since is None else microseconds(since),
        LATEST_US if until is None else microseconds(until),
    )


def min_and_max(
    database: sqlite3.Connection, column: str, rows: str, values: tuple[int, ...]
) -> tuple[int, int]:
    """A column's range, or (0, -1) for no rows. As two queries, each is one look-up in an index."""
    queries = (f"SELECT {end}({column}) FROM {rows}" for end in ("min", "max"))
    first, last = (database.execute(query, values).fetchone()[0] for query in queries)
    return (0, -1) if first is None or last is None else (first, last)


def logged_topics(
    database: sqlite3.Connection, prefixes: tuple[str, ...], circuit: str | None = None
) -> list[str]:
    """The plain topics that a circuit has, or any ("*"), and that begin with one of the prefixes.

    "efficiency" stands for all efficiencies, whatever the circuit, and "supraharmonics" for the
    intervals that a history keeps of them.
    """
    names = chosen_circuits(database, circuit)
    if "supraharmonics" in prefixes:
        prefixes += (BANDS_TOPIC,)
    topics = {topic for name, topic in stored_topics(database) if name in names}
    topics = {topic for topic in topics if not topic.startswith(_EFFICIENCY)}
    if logged_series(database):
        topics.add(_EFFICIENCY)
    return sorted(topic for topic in topics if topic.startswith(prefixes))


def choose_topics(
    database: sqlite3.Connection, intervals: Collection[str], circuit: str | None
) -> list[str]:
    """The plain topics of these intervals, or of all that are logged."""
    topics = logged_topics(database, RESULTS, circuit)
    if not intervals or not topics:
        return topics

    names = [topic.rpartition("/")[2] for topic in topics]
    held = {interval_length_s(name): topic for name, topic in zip(names, topics, strict=True)}
    for interval in intervals:
        if interval_length_s(interval) not in held:
            raise HarmonicdError(
                f"the history holds no interval {interval!r}; use one of {', '.join(names)}"
            )
    return sorted({held[interval_length_s(interval)] for interval in intervals})


def finest_topic(
    database: sqlite3.Connection, circuit: str, since: datetime | None, until: datetime | None
) -> tuple[str | None, str | None]:
    """The plain topic with the shortest interval that covers most of a circuit's logged period.

    Loggers may have kept different intervals at different times. If the topic lacks some time, the
    second result is a coarser one that has it.
    """
    period = period_us(since, until)
    in_period = "FROM records AS own WHERE topic = ? AND time_us >= ? AND time_us < ?"
    finer = (
        "SELECT 1 FROM records WHERE topic = ?"
        " AND time_us BETWEEN own.time_us - ? AND own.time_us + ?"
    )
    lengths_us = {
        topic: 10**6 * (interval_length_s(topic.rpartition("/")[2]) or 1)
        for topic in logged_topics(database, ("window", "aggregate/"), circuit)
    }
    finest = fuller = None
    for topic in sorted(lengths_us, key=lambda topic: (topic != "window", lengths_us[topic])):
        stored = stored_topic(circuit, topic)
        if finest is None:
            if database.execute(f"SELECT 1 {in_period} LIMIT 1", (stored, *period)).fetchone():
                finest = topic
            continue
        reach = stored_topic(circuit, finest), 2 * lengths_us[finest], lengths_us[topic]
        query = f"SELECT count(*), total(NOT EXISTS ({finer})) {in_period}"
        records, uncovered = database.execute(query, (*reach, stored, *period)).fetchone()
        if uncovered > records / 2:
            finest, fuller = topic, None
        elif uncovered:
            fuller = fuller or topic
    return finest, fuller


def scan(
    database: sqlite3.Connection,
    table: str,
    columns: str,
    first_us: int,
    last_us: int,
    size: int,
    **equal: object,
) -> Iterator[tuple[Any, ...]]:
    """Rows of (time_us, id, *columns) in order of time. Each transaction reads `size` rows.

    `equal` gives the values that further columns must have.
    """
    chosen = "".join(f" AND {column} = :{column}" for column in equal)
    query = (
        f"SELECT time_us, id, {columns} FROM {table} WHERE time_us BETWEEN :time AND :last"
        f" AND (time_us > :time OR id > :id){chosen}"
        " ORDER BY time_us, id LIMIT :size"
    )
    place = {"time": first_us, "id": -1, "last": last_us, "size": size, **equal}
    while page := database.execute(query, place).fetchall():
        yield from page
        place["time"], place["id"] = page[-1][:2]
