"""Typed records and Arrow tables, from any source that can be read more than once."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Final, TypeVar

from harmonicd.client import Aggregate, Flicker, Message, VoltageEvent, Window
from harmonicd.client.topics import INCLUDABLE, RESULTS, Record
from harmonicd.diagnostics import require
from harmonicd.storage.history.export import logged_topics, read_messages
from harmonicd.storage.history.schema import reading
from harmonicd.storage.tables.output import TableOptions, arrow_table, open_results

from .inputs import PathLike

if TYPE_CHECKING:
    import pyarrow as pa

_Record = TypeVar("_Record")
Names = str | Iterable[str]
_DEFAULT_TOPICS: Final = (*RESULTS, "event", "flicker/")


def names(value: Names) -> tuple[str, ...]:
    """One name or several, as a tuple."""
    return (value,) if isinstance(value, str) else tuple(value)


class Records(ABC):
    """A source of records. Iteration gives the windows one by one. Lists are made on first use."""

    paths: list[Path]

    @abstractmethod
    def messages(self, topics: tuple[str, ...]) -> Iterator[Message]:
        """The messages whose topic begins with any of `topics`, not yet decoded."""

    def records(self, *topics: str) -> Iterator[Record]:
        """Records by topic, one by one. By default: windows, aggregates, events, flicker."""
        return (message.decode() for message in self.messages(topics or _DEFAULT_TOPICS))

    def __iter__(self) -> Iterator[Window]:
        return self._of_type(Window, "window")

    @cached_property
    def windows(self) -> list[Window]:
        return [*self]

    @cached_property
    def aggregates(self) -> list[Aggregate]:
        return [*self._of_type(Aggregate, "aggregate/", "sliding/")]

    @cached_property
    def events(self) -> list[VoltageEvent]:
        """Each event once: the record of its end replaces the record of its start."""
        return [*{event.key: event for event in self._of_type(VoltageEvent, "event")}.values()]

    @cached_property
    def flicker(self) -> list[Flicker]:
        return [*self._of_type(Flicker, "flicker/")]

    def table(
        self,
        *,
        channel: Names = (),
        quantity: Names = (),
        interval: Names = (),
        include: Names = (),
        unflagged: bool = False,
    ) -> "pa.Table":
        """The results table. `interval` is "window", or one such as "10min"; by default all."""
        options = TableOptions(names(channel), names(quantity), unflagged=unflagged)
        return arrow_table(self.messages(_topics(interval, include)), options)

    def write(
        self,
        path: PathLike,
        *,
        channel: Names = (),
        quantity: Names = (),
        interval: Names = (),
        include: Names = (),
        unflagged: bool = False,
        wide: bool = False,
    ) -> None:
        """Write the results as .csv, .parquet or .jsonl, in constant memory."""
        options = TableOptions(names(channel), names(quantity), wide, unflagged)
        with open_results(Path(path), self.paths, options, names(include)) as write:
            for message in self.messages(_topics(interval, include)):
                write(message)

    def _of_type(self, kind: type[_Record], *topics: str) -> Iterator[_Record]:
        return (record for record in self.records(*topics) if isinstance(record, kind))


def _topics(interval: Names, include: Names) -> tuple[str, ...]:
    require({*names(include)} <= {*INCLUDABLE}, f"include takes {', '.join(INCLUDABLE)}")
    chosen = [name if name == "window" else f"aggregate/{name}" for name in names(interval)]
    return (*(chosen or RESULTS), *names(include))


class LoggedRecords(Records):
    """The records of a history file, between two times."""

    def __init__(self, path: Path, since: datetime | None, until: datetime | None) -> None:
        self.paths = [path]
        self._span: Final = since, until
        with reading(path):  # Report a file that cannot be read now, not at its first use.
            pass

    def messages(self, topics: tuple[str, ...]) -> Iterator[Message]:
        with reading(self.paths[0]) as database:
            logged = logged_topics(database, topics)
        return read_messages(self.paths[0], logged, *self._span)

    def __repr__(self) -> str:
        return f"<LoggedRecords of {str(self.paths[0])!r}>"
