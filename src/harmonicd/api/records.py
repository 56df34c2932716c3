"""Typed records and Arrow tables, from any source that can be read again and again."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Final, TypeVar

from harmonicd.client import Aggregate, Flicker, Message, VoltageEvent, Window
from harmonicd.client.topics import INCLUDABLE, RESULTS, Record
from harmonicd.errors import require
from harmonicd.storage.history.export import logged_topics, read_messages
from harmonicd.storage.history.schema import reading
from harmonicd.storage.tables.output import TableOptions, arrow_table, open_results

from .inputs import PathLike

if TYPE_CHECKING:
    import pyarrow as pa

_Record = TypeVar("_Record")
Names = str | Iterable[str]
_TABLED: Final = (*RESULTS, "event", "flicker/")


def names(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


class Records(ABC):
    """Iterating gives the windows, and holds none of them. The lists are made when first used."""

    paths: list[Path]

    @abstractmethod
    def messages(self, topics: tuple[str, ...]) -> Iterator[Message]:
        """Those whose topics begin with any of these, not yet decoded."""

    def records(self, *topics: str) -> Iterator[Record]:
        """One by one. By default the windows, aggregates, events and flicker."""
        return (message.decode() for message in self.messages(topics or _TABLED))

    def __iter__(self) -> Iterator[Window]:
        return self._of(Window, "window")

    @cached_property
    def windows(self) -> list[Window]:
        return [*self]

    @cached_property
    def aggregates(self) -> list[Aggregate]:
        return [*self._of(Aggregate, "aggregate/", "sliding/")]

    @cached_property
    def events(self) -> list[VoltageEvent]:
        """Each once: its end replaces its announcement."""
        return [*{event.key: event for event in self._of(VoltageEvent, "event")}.values()]

    @cached_property
    def flicker(self) -> list[Flicker]:
        return [*self._of(Flicker, "flicker/")]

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
        """As .csv, .parquet or .jsonl, in flat memory."""
        options = TableOptions(names(channel), names(quantity), wide, unflagged)
        with open_results(Path(path), self.paths, options, names(include)) as write:
            for message in self.messages(_topics(interval, include)):
                write(message)

    def _of(self, kind: type[_Record], *topics: str) -> Iterator[_Record]:
        return (record for record in self.records(*topics) if isinstance(record, kind))


def _topics(interval: Names, include: Names) -> tuple[str, ...]:
    require({*names(include)} <= {*INCLUDABLE}, f"include takes {', '.join(INCLUDABLE)}")
    chosen = [each if each == "window" else f"aggregate/{each}" for each in names(interval)]
    return (*(chosen or RESULTS), *names(include))


class LoggedRecords(Records):
    """A span of a history."""

    def __init__(self, path: Path, since: datetime | None, until: datetime | None) -> None:
        self.paths = [path]
        self._span: Final = since, until
        with reading(path):
            pass

    def messages(self, topics: tuple[str, ...]) -> Iterator[Message]:
        with reading(self.paths[0]) as database:
            logged = logged_topics(database, topics)
        return read_messages(self.paths[0], logged, *self._span)

    def __repr__(self) -> str:
        return f"<LoggedRecords of {str(self.paths[0])!r}>"
