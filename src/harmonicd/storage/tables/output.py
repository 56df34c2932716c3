"""A file of results, as CSV, Parquet or JSON Lines."""

import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, Final

import msgspec

from harmonicd.client import Aggregate, Extremes, Message
from harmonicd.columns.block import DecodedRow, ResultRow
from harmonicd.columns.brief import brief_aggregate
from harmonicd.columns.stream import as_row
from harmonicd.common.atomic_files import replacing, writing
from harmonicd.diagnostics import HarmonicdError, Setting, require

from .choice import OF_BANDS, Choice
from .efficiency import decode_efficiency
from .wide import WIDE, WideTable

if TYPE_CHECKING:
    import pyarrow as pa

_FORMATS: Final = {".csv": "csv", ".parquet": "parquet", ".jsonl": "jsonl", ".ndjson": "jsonl"}


def output_format(path: Path, wide: bool = False) -> str:
    """The format that the suffix names: csv, parquet or jsonl. A `wide` table must be csv."""
    if path.suffix.lower() not in _FORMATS:
        raise HarmonicdError(
            f"cannot tell a format from the name {path}; end it in .csv, .parquet or .jsonl"
        )
    kind = _FORMATS[path.suffix.lower()]
    require(kind == "csv" or not wide, WIDE, " is for spreadsheets; end the output's name in .csv")
    return kind


@dataclass(frozen=True)
class TableOptions:
    """Which channels and quantities to write (by default all), and in which layout."""

    channels: Collection[str] = ()
    quantities: Collection[str] = ()
    wide: bool = False
    unflagged: bool = False
    """Write an aggregate that has some flagged windows from its unflagged windows only."""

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
    options = options or TableOptions()
    kind = output_format(path, options.wide)
    if options.wide:
        for name in sorted({*include} - {"efficiency", "supraharmonic_interval", *OF_BANDS}):
            cause = " has no columns for what ", Setting("include", name)
            raise HarmonicdError(WIDE, *cause, " adds; leave out one of them")
    require(
        not (options and kind == "jsonl"),
        "JSON Lines holds whole records; to choose channels or quantities, write .csv or .parquet",
    )
    choice = Choice(options.channels, options.quantities)
    with replacing(path, inputs) as file, ExitStack() as stack:
        with writing(path):
            add = stack.enter_context(_writer(file, path.parent, kind, options, choice))

        def write(message: Message) -> None:
            with writing(path):
                add(message)

        yield write
        choice.check()
        with writing(path):
            stack.close()


def arrow_table(messages: Iterable[Message], options: TableOptions) -> "pa.Table":
    """The table that `open_results` would write to a Parquet file."""
    from .table_file import TableInMemory
    from .tidy import ResultRows

    choice, table = Choice(options.channels, options.quantities), TableInMemory(ResultRows.SCHEMA)
    rows = ResultRows(choice, table.write)
    for message in messages:
        rows.add(_decode(message, options))
    rows.finish()
    choice.check()
    return table.whole()


@contextmanager
def _writer(
    file: BinaryIO, folder: Path, kind: str, options: TableOptions, choice: Choice
) -> Iterator[Callable[[Message], object]]:
    """Yield a function that writes one message. Finish the file at the end of the block."""
    if kind == "jsonl":
        yield lambda message: file.write(message.line() + b"\n")
    elif options.wide:
        with tempfile.TemporaryFile(dir=folder) as spool:
            table = WideTable(choice, spool)
            yield lambda message: table.add(_decode(message, options))
            table.write(file)
    else:
        from .table_file import table_writer
        from .tidy import VALUE_COLUMNS, ResultRows

        with table_writer(file, kind, ResultRows.SCHEMA, VALUE_COLUMNS) as write:
            rows = ResultRows(choice, write)
            yield lambda message: rows.add(_decode(message, options))
            rows.finish()


def decode_result(message: Message) -> Any:
    """The typed record. An efficiency also has the fields of an interval."""
    is_efficiency = message.topic.startswith("efficiency")
    return decode_efficiency(message) if is_efficiency else message.decode()


def _decode(message: Message, options: TableOptions) -> Any:
    """A window or an aggregate as a `ResultRow`, and any other message as its typed record."""
    # A wide table has extremes by order only of the quantities that the user names.
    is_brief = (
        options.wide and not options.quantities and message.plain_topic.startswith("aggregate/")
    )
    decode = brief_aggregate if is_brief else decode_result
    item = as_row(message if message.source else decode(message))
    is_aggregate = isinstance(item, ResultRow) and isinstance(item.head, Aggregate)
    if not (options.unflagged and is_aggregate and item.head.unflagged):
        return item
    record = item.record()
    clean = msgspec.structs.asdict(record.unflagged) | {"min": Extremes(), "max": Extremes()}
    return DecodedRow(msgspec.structs.replace(record, **clean, flags=[], flagged_windows=0))
