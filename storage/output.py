"""Output files: results as CSV, Parquet or JSON Lines, which appear whole or not at all."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Final

from harmonicd.client import Aggregate, Message, Window
from harmonicd.errors import HarmonicdError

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
            file.close()
            draft.replace(target)
    finally:
        with suppress(OSError):
            file.close()
        draft.unlink(missing_ok=True)


@contextmanager
def open_results(
    path: Path,
    inputs: Iterable[Path] = (),
    *,
    channels: Collection[str] = (),
    quantities: Collection[str] = (),
) -> Iterator[Callable[[Message], None]]:
    """Yield a function that writes a window or an aggregate, in the format of the suffix.

    `channels` and `quantities`, where given, choose rows of the table.
    """
    kind = output_format(path)
    if kind == "jsonl":
        if channels or quantities:
            raise HarmonicdError(
                "JSON Lines holds whole records; to choose channels or quantities, "
                "write .csv or .parquet"
            )
        with replacing(path, inputs) as file:

            def write_line(message: Message) -> None:
                with writing(path):
                    file.write(message.json + b"\n")

            yield write_line
        return

    from .table import ResultRows
    from .table_file import TableFile

    rows = ResultRows(channels, quantities)
    with replacing(path, inputs) as file, TableFile(file, kind, rows.SCHEMA) as table:

        def write_rows(message: Message) -> None:
            record = message.decode()
            if isinstance(record, Window | Aggregate):
                rows.add(record)
            if rows.full:
                with writing(path):
                    table.write(rows.take())

        yield write_rows
        rows.check_choice()
        with writing(path):
            table.write(rows.take())
            table.close()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Blame a failed write on the name that the user gave, not on the draft's."""
    try:
        yield
    except OSError as error:
        raise HarmonicdError(
            f"cannot write {path}: {error.strerror or error}; make room or choose another place"
        ) from error
