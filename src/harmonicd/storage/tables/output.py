"""Output files: results as CSV, Parquet or JSON Lines, which appear whole or not at all."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Final

from harmonicd.client import Aggregate, Message, Window
from harmonicd.errors import HarmonicdError

from .choice import Choice
from .wide import WideLines

_FORMATS: Final = {".csv": "csv", ".parquet": "parquet", ".jsonl": "jsonl", ".ndjson": "jsonl"}


def output_format(path: Path) -> str:
    """The format that the suffix names: csv, parquet or jsonl."""
    if path.suffix.lower() not in _FORMATS:
        raise HarmonicdError(
            f"cannot tell a format from the name {path}; end it in .csv, .parquet or .jsonl"
        )
    return _FORMATS[path.suffix.lower()]


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if not path.parent.is_dir():
        raise HarmonicdError(f"cannot write {path}: there is no folder {path.parent}; make it")
    if not path.exists():
        return
    if not path.is_file():
        raise HarmonicdError(f"cannot write {path}: it is not an ordinary file; give another name")
    if any(other.exists() and path.samefile(other) for other in inputs):
        raise HarmonicdError(f"{path} is also an input; give the output another name")
    if not os.access(path, os.W_OK):
        raise HarmonicdError(
            f"cannot write {path}: it is read-only; allow writing, or give another"
        )


@contextmanager
def replacing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends without an error."""
    check_target(path, inputs)
    target = path.resolve()
    draft = target.with_name(f".harmonicd-{os.urandom(6).hex()}.part")
    with writing(path):
        file = draft.open("xb")
    try:
        yield file
        with writing(path):
            file.flush()
            # Otherwise a power cut could leave an empty file in the place of the old one.
            os.fsync(file.fileno())
            file.close()
            draft.replace(target)
    finally:
        with suppress(OSError):
            file.close()
        draft.unlink(missing_ok=True)


@dataclass(frozen=True)
class TableOptions:
    """Which channels and quantities to write (where none are named, all), and in which layout."""

    channels: Collection[str] = ()
    quantities: Collection[str] = ()
    wide: bool = False

    def __bool__(self) -> bool:
        return bool(self.channels or self.quantities or self.wide)


@contextmanager
def open_results(
    path: Path, inputs: Iterable[Path] = (), options: TableOptions | None = None
) -> Iterator[Callable[[Message], None]]:
    """Yield a function that writes a window or an aggregate, in the format of the suffix."""
    kind, options = output_format(path), options or TableOptions()
    if options.wide and kind != "csv":
        raise HarmonicdError("--wide is for spreadsheets; end the output's name in .csv")
    if options and kind == "jsonl":
        raise HarmonicdError(
            "JSON Lines holds whole records; to choose channels or quantities, "
            "write .csv or .parquet"
        )
    choice = Choice(options.channels, options.quantities)
    with replacing(path, inputs) as file, ExitStack() as stack:
        if kind == "jsonl":
            layout = _json_lines(file)
        else:
            layout = _wide(file, choice) if options.wide else _tidy(file, kind, choice)
        with writing(path):
            add = stack.enter_context(layout)

        def write(message: Message) -> None:
            with writing(path):
                add(message)

        yield write
        choice.check()
        with writing(path):
            stack.close()


@contextmanager
def _json_lines(file: BinaryIO) -> Iterator[Callable[[Message], object]]:
    yield lambda message: file.write(message.json + b"\n")


@contextmanager
def _wide(file: BinaryIO, choice: Choice) -> Iterator[Callable[[Message], object]]:
    lines = WideLines(choice)
    yield lambda message: file.write(lines.add(_results(message)))
    file.write(lines.finish())


@contextmanager
def _tidy(file: BinaryIO, kind: str, choice: Choice) -> Iterator[Callable[[Message], object]]:
    from .table_file import TableFile
    from .tidy import ResultRows

    rows = ResultRows(choice)
    with TableFile(file, kind, rows.SCHEMA) as table:

        def add(message: Message) -> None:
            rows.add(_results(message))
            if rows.full:
                table.write(rows.take())

        yield add
        table.write(rows.take())
        table.close()


def _results(message: Message) -> Window | Aggregate:
    record = message.decode()
    if not isinstance(record, Window | Aggregate):
        raise TypeError(f"a table has no place for {message.topic}")
    return record


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Blame a failed write on the name that the user gave, not on the draft's."""
    try:
        yield
    except OSError as error:
        raise HarmonicdError(
            f"cannot write {path}: {error.strerror or error}; make room or choose another place"
        ) from error
