"""Reads and exports a period of a history. Each read is short, so that no logger has to wait."""

import heapq
import sqlite3
import zlib
from collections.abc import Callable, Collection, Generator, Iterable, Iterator
from contextlib import closing
from datetime import datetime
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Final

import msgspec

from harmonicd.client import Message
from harmonicd.client.topics import RESULTS
from harmonicd.common.atomic_files import replacing, writing
from harmonicd.diagnostics import HarmonicdError

from ..tables.output import TableOptions, open_results, output_format
from ..times import microseconds, moment, parse_duration
from .condensed import JOINED_S, Condensed, unpack
from .links import follow
from .schema import EARLIEST_US, LATEST_US, format_of, reading

_RECORDS_PER_PAGE: Final = 16
_EVENTS_PER_PAGE: Final = 10_000
# The columns that follow the time, with their types in Arrow.
_EVENT_COLUMNS: Final = {
    "kind": "string",
    "run": "string",
    "count": "int64",
    "detail": "string",
    "duration_s": "float64",
    "extreme_percent": "float64",
    "channels": "string",
}
_EVENTS_OF_FORMAT_1: Final = "kind, run, count, detail, NULL, NULL, NULL"
_EVENTS: Final = """kind, run, count, detail || coalesce('; samples in ' || (
    SELECT group_concat(located(path, {}), ', ') FROM waveforms AS w
    WHERE (w.run, w.kind, w.start) = (events.run, events.kind, events.start)
), ''), duration_s, extreme_percent, channels"""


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
) -> int:
    """Write the records that start from `since` and before `until`, and return their number."""
    written = 0
    with open_results(output, [path], table, include) as write:
        with reading(path) as database:
            topics = _choose_topics(database, intervals) + logged_topics(database, tuple(include))
        with closing(read_messages(path, topics, since, until, progress)) as messages:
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
) -> Generator[Message, None, None]:
    """The logged messages of these topics, in order of time, exactly as they were published."""
    with reading(path) as database:
        first_us, last_us = span_us(database, "records", since, until)
        selection = ("records", "topic, json_zlib", first_us, last_us, _RECORDS_PER_PAGE)
        streams = [scan(database, *selection, topic=topic) for topic in topics]
        for time_us, _, topic, packed in heapq.merge(*streams):
            yield stored_message(time_us, topic, packed)
            progress((time_us - first_us) / max(1, last_us - first_us))


def stored_message(time_us: int, topic: str, packed: bytes) -> Message:
    """The message in a row of the table `records`."""
    try:
        return Message(topic, zlib.decompress(packed))
    except zlib.error as error:
        raise HarmonicdError(
            f"the record of {moment(time_us).isoformat()} in the history is damaged ({error}); "
            "read the times before and after it"
        ) from error


def read_condensed(path: Path, topic: str, since: datetime, until: datetime) -> Iterator[Condensed]:
    with reading(path) as database:
        if format_of(database) > 1:
            first_us, last_us = span_us(database, "condensed", since, until)
            # The newest rows are read as one page, since a logger may join them between two pages.
            loose_us = max(first_us, last_us - 2 * JOINED_S * 1_000_000)
            for part in (first_us, loose_us - 1, _RECORDS_PER_PAGE), (loose_us, last_us, -1):
                for _, _, packed in scan(database, "condensed", "packed", *part, topic=topic):
                    yield unpack(packed)


def export_events(
    path: Path, output: Path, since: datetime | None = None, until: datetime | None = None
) -> int:
    """Write the events from `since` and before `until`, and return their number."""
    kind, written = output_format(output), 0
    with replacing(output, [path]) as file, reading(path) as database, writing(output):
        span = span_us(database, "events", since, until)
        database.create_function("located", 2, partial(_located, path))
        written_to = "written_to" if format_of(database) > 2 else "NULL"
        selected = _EVENTS.format(written_to) if format_of(database) > 1 else _EVENTS_OF_FORMAT_1
        rows = scan(database, "events", selected, *span, _EVENTS_PER_PAGE)
        if kind == "jsonl":
            for time_us, _, *rest in rows:
                fields = dict(zip(_EVENT_COLUMNS, rest, strict=True))
                file.write(msgspec.json.encode({"time": moment(time_us), **fields}) + b"\n")
                written += 1
            return written

        import pyarrow as pa

        from ..tables.table_file import TIME, table_writer

        schema = pa.schema([("time", TIME), *_EVENT_COLUMNS.items()])
        with table_writer(file, kind, schema) as write:
            while page := list(islice(rows, _EVENTS_PER_PAGE)):
                times, _, *rest = zip(*page, strict=True)
                columns = zip(schema, (times, *rest), strict=True)
                write({field.name: pa.array(values, field.type) for field, values in columns})
                written += len(page)
    return written


def _located(history: Path, link: str, written_to: str | None) -> str:
    """The path of a waveform file, or the stored link if the file is not found."""
    file = follow(link, written_to, history)
    return str(file) if file.exists() else link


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
    span = (
        EARLIEST_US if since is None else microseconds(since),
        LATEST_US if until is None else microseconds(until),
    )
    return min_and_max(database, "time_us", f"{table} WHERE time_us >= ? AND time_us < ?", span)


def min_and_max(
    database: sqlite3.Connection, column: str, rows: str, values: tuple[int, ...]
) -> tuple[int, int]:
    """A column's range, or (0, -1) for no rows. As two queries, each is one look-up in an index."""
    queries = (f"SELECT {end}({column}) FROM {rows}" for end in ("min", "max"))
    first, last = (database.execute(query, values).fetchone()[0] for query in queries)
    return (0, -1) if first is None or last is None else (first, last)


def logged_topics(database: sqlite3.Connection, prefixes: tuple[str, ...]) -> list[str]:
    """The topics in `records` that begin with one of the prefixes."""
    # Skipping through the index finds the few topics without reading a row for each record.
    topics: list[str] = []
    query = "SELECT min(topic) FROM records WHERE topic > ?"
    while topic := database.execute(query, (topics[-1] if topics else "",)).fetchone()[0]:
        topics.append(topic)
    return [topic for topic in topics if topic.startswith(prefixes)]


def _choose_topics(database: sqlite3.Connection, intervals: Collection[str]) -> list[str]:
    topics = logged_topics(database, RESULTS)
    if not intervals or not topics:
        return topics

    def length_s(interval: str) -> float:
        return 0 if interval in ("window", "windows") else parse_duration(interval, "s")

    names = [topic.rpartition("/")[2] for topic in topics]
    held = {length_s(name): topic for name, topic in zip(names, topics, strict=True)}
    for interval in intervals:
        if length_s(interval) not in held:
            raise HarmonicdError(
                f"the history holds no interval {interval!r}; use one of {', '.join(names)}"
            )
    return sorted({held[length_s(interval)] for interval in intervals})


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
