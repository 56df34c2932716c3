"""A file of results, as CSV, Parquet or JSON Lines."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Final

import msgspec

from harmonicd.client import Aggregate, Extremes, Message, Spectrum, VoltageEvent, Window
from harmonicd.common.atomic_files import replacing, writing
from harmonicd.errors import HarmonicdError

from .choice import Choice
from .metered import Tabled
from .wide import WideLines

if TYPE_CHECKING:
    import pyarrow as pa

_FORMATS: Final = {".csv": "csv", ".parquet": "parquet", ".jsonl": "jsonl", ".ndjson": "jsonl"}
_Tabled = Window | Aggregate | Spectrum | Tabled
_Decoder = Callable[[Message], Any]


def output_format(path: Path) -> str:
    """The format that the suffix names: csv, parquet or jsonl."""
    if path.suffix.lower() not in _FORMATS:
        raise HarmonicdError(
            f"cannot tell a format from the name {path}; end it in .csv, .parquet or .jsonl"
        )
    return _FORMATS[path.suffix.lower()]


@dataclass(frozen=True)
class TableOptions:
    """Which channels and quantities to write (where none are named, all), and in which layout."""

    channels: Collection[str] = ()
    quantities: Collection[str] = ()
    wide: bool = False
    unflagged: bool = False
    """Of an aggregate that has flagged windows among others, write the others' values alone."""

    def __bool__(self) -> bool:
        return bool(self.channels or self.quantities or self.wide or self.unflagged)


@contextmanager
def open_results(
    path: Path,
    inputs: Iterable[Path] = (),
    options: TableOptions | None = None,
    include: Collection[str] = (),
) -> Iterator[Callable[[Message], None]]:
    """Yield a function that writes a window, an aggregate or a record of a type in `include`."""
    kind, options = output_format(path), options or TableOptions()
    if options.wide and kind != "csv":
        raise HarmonicdError("--wide is for spreadsheets; end the output's name in .csv")
    if options.wide and include:
        raise HarmonicdError("--wide has no columns for what --include adds; leave out one of them")
    if options and kind == "jsonl":
        raise HarmonicdError(
            "JSON Lines holds whole records; to choose channels or quantities, "
            "write .csv or .parquet"
        )
    choice = Choice(options.channels, options.quantities)
    results = _unflagged if options.unflagged else _results
    with replacing(path, inputs) as file, ExitStack() as stack:
        if kind == "jsonl":
            layout = _json_lines(file)
        elif options.wide:
            layout = _wide(file, choice, results)
        else:
            layout = _tidy(file, kind, choice, results)
        with writing(path):
            add = stack.enter_context(layout)

        def write(message: Message) -> None:
            with writing(path):
                add(message)

        yield write
        choice.check()
        with writing(path):
            stack.close()


def arrow_table(messages: Iterable[Message], options: TableOptions) -> "pa.Table":
    """What `open_results` would write to a Parquet file."""
    import pyarrow as pa

    from .tidy import ResultRows

    choice = Choice(options.channels, options.quantities)
    results = _unflagged if options.unflagged else _results
    rows, parts, latest = ResultRows(choice), [], _Latest()
    due = (each for message in chain(messages, [None]) for each in latest.take(message))
    for message in chain(due, [None]):
        if message:
            rows.add(results(message))
        if not message or rows.full:
            parts.append(pa.table(rows.take()).select(rows.SCHEMA.names).cast(rows.SCHEMA))
    choice.check()
    return pa.concat_tables(parts)


class _Latest:
    """Leaves out the renewals of an event, but for one that nothing follows."""

    def __init__(self) -> None:
        self._held: Final[dict[tuple[str, str, float], Message]] = {}

    def take(self, message: Message | None) -> list[Message]:
        """None is the end."""
        if message is None:
            return [*self._held.values()]
        if message.topic == "event" and isinstance(event := message.decode(), VoltageEvent):
            self._held.pop(event.key, None)
            if event.renewal:
                self._held[event.key] = message
                return []
        return [message]


@contextmanager
def _json_lines(file: BinaryIO) -> Iterator[Callable[[Message], object]]:
    yield lambda message: file.write(message.line() + b"\n")


@contextmanager
def _wide(
    file: BinaryIO, choice: Choice, results: _Decoder
) -> Iterator[Callable[[Message], object]]:
    lines = WideLines(choice)
    yield lambda message: file.write(lines.add(results(message)))
    file.write(lines.finish())


@contextmanager
def _tidy(
    file: BinaryIO, kind: str, choice: Choice, results: _Decoder
) -> Iterator[Callable[[Message], object]]:
    from .table_file import TableFile
    from .tidy import ResultRows

    rows, latest = ResultRows(choice), _Latest()
    with TableFile(file, kind, rows.SCHEMA) as table:

        def add(message: Message | None) -> None:
            for each in latest.take(message):
                rows.add(results(each))
            if rows.full:
                table.write(rows.take())

        yield add
        add(None)
        table.write(rows.take())
        table.close()


def _results(message: Message) -> _Tabled:
    record = message.decode()
    if not isinstance(record, _Tabled):
        raise TypeError(f"a table has no place for {message.topic}")
    return record


def _unflagged(message: Message) -> _Tabled:
    record = _results(message)
    if not (isinstance(record, Aggregate) and record.unflagged):
        return record
    clean = msgspec.structs.asdict(record.unflagged)
    return msgspec.structs.replace(
        record, **clean, flags=[], flagged_windows=0, min=Extremes(), max=Extremes()
    )
