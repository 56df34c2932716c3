"""Writes batches to a history, and keeps it within its limits of age and size."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Final

from harmonicd.circuit_names import ONLY_CIRCUIT
from harmonicd.client.subscriber import Position
from harmonicd.client.topics import KEPT
from harmonicd.common.atomic_files import check_target
from harmonicd.diagnostics import HarmonicdError

from ..disk import network_file_system
from ..times import now_us
from ..trusted_time import TrustedTime
from .batch import Batch, LastWindow
from .condensed import LENGTHS_S
from .export import logged_topics, stored_message
from .file import claim, is_new, open_for_writing
from .retention import next_deletions
from .schema import PAGE_BYTES, CannotWrite

_MIN_SIZE_BYTES: Final = 4_000_000
_MAX_WAL_BYTES: Final = 16_000_000
_SHARED_MEMORY_BYTES: Final = 65536
# Pages that a transaction touches besides its payload: indices, free list, splits.
_OVERHEAD_BYTES: Final = 40 * PAGE_BYTES


class HistoryWriter:
    """The only writer of a history file.

    With a size limit, a part of the limit is reserved for the write-ahead log (WAL). Every
    transaction is small compared with that part, and begins only if it fits.
    """

    def __init__(self, path: Path, keep_s: float | None, max_bytes: int | None) -> None:
        if max_bytes is not None and max_bytes < _MIN_SIZE_BYTES:
            raise HarmonicdError(f"a history needs more room than {max_bytes} bytes; give it 4MB")
        check_target(path)
        if kind := network_file_system(path):
            raise HarmonicdError(
                f"{path} is on a network file system ({kind}), where a history can be corrupted; "
                "log to a local disk, and copy or export from there"
            )
        self.path: Final = path.resolve()
        self._keep_s: Final = keep_s
        self._wal_room: Final = min(_MAX_WAL_BYTES, (max_bytes or 4 * _MAX_WAL_BYTES) // 4)
        self._data_room: Final = max_bytes and max_bytes - self._wal_room - _SHARED_MEMORY_BYTES
        self.batch_bytes: Final = self._wal_room // 16
        """Begin a new batch once one has reached this size."""
        self._step_rows: Final = self._wal_room // (16 * PAGE_BYTES)
        with self._user_errors():
            self._open()
            (trusted_us,) = self._database.execute("SELECT trusted_us FROM bookkeeping").fetchone()
        self._time: Final = TrustedTime(trusted_us, time.monotonic())

    def last_windows(self) -> dict[str, LastWindow]:
        """Each circuit's last window. The circuit that was first comes first."""
        query = "SELECT name, run, seq, time_us, flags FROM circuits WHERE run IS NOT NULL"
        with self._user_errors():
            rows = self._database.execute(f"{query} ORDER BY rank DESC").fetchall()
        return {row[0]: LastWindow._make((*row[1:4], (row[4] or "").split())) for row in rows}

    def position(self) -> Position | None:
        """The last `seq` that is logged for each topic, or None if the file has just been made."""
        if self._is_new:
            return None
        with self._user_errors():
            rows = self._database.execute("SELECT run, topic, last_seq FROM topics").fetchall()
            if rows:
                return Position(rows[0][0], {topic: last_seq for _, topic, last_seq in rows})
            return self._position_by_records()

    def _position_by_records(self) -> Position:
        """Work out the position of a file of format 1 or 2, which stores only its last window."""
        if (last := self.last_windows().get(ONLY_CIRCUIT)) is None:
            return Position()
        # All aggregates that ended before that window were received, though not all are stored.
        last_seq = {f"aggregate/{interval}": last.seq - 1 for interval in LENGTHS_S}
        query = (
            "SELECT time_us, topic, json_zlib FROM records"
            " WHERE topic = ? ORDER BY time_us DESC, id DESC LIMIT 20"
        )
        for topic in logged_topics(self._database, KEPT, ONLY_CIRCUIT):
            if topic.startswith("aggregate/"):
                last_seq[topic] = last.seq - 1
            for stored in self._database.execute(query, (topic,)).fetchall():
                if (header := stored_message(*stored).header()).run == last.run:
                    last_seq[topic] = max(last_seq.get(topic, -1), header.span[1])
        return Position(last.run, last_seq | {"window": last.seq})

    def write(self, batch: Batch) -> None:
        with self._user_errors():
            self._reopen_if_moved()
            need_bytes = batch.size_bytes * 5 // 4
            if self._data_room:
                # If the file is already over its limit, `trim` shrinks it. Here it must not grow.
                ceiling = max(self._data_room, self._used_bytes()) - need_bytes - _OVERHEAD_BYTES
                while (excess := self._used_bytes() - ceiling) > 0 and self._drop_oldest(excess):
                    pass
            with self._transaction(need_bytes):
                batch.insert_into(self._database)
                trusted_us, _ = self._time.read(now_us(), time.monotonic())
                self._database.execute("UPDATE bookkeeping SET trusted_us = ?", (trusted_us,))

    def trim(self) -> bool:
        """Do one short step of deleting or shrinking. Return False if none was needed."""
        with self._user_errors():
            host_us, trusted = self._time.read(now_us(), time.monotonic())
            if self._keep_s is not None and trusted:
                cutoff_us = host_us - round(self._keep_s * 1e6)
                if self._delete(self._step_rows, cutoff_us):
                    return True
            if self._data_room and (excess := self._used_bytes() - self._data_room) > 0:
                return self._drop_oldest(excess)
            pages, free = self._pragma("page_count"), self._pragma("freelist_count")
            too_large = self._data_room and pages * PAGE_BYTES > self._data_room
            if too_large or free > 256 + pages // 4:
                self._make_wal_room(self._wal_room // 2)
                self._database.executescript(f"PRAGMA incremental_vacuum({self._step_rows * 2})")
                self._database.execute("PRAGMA wal_checkpoint")
                return self._pragma("page_count") < pages
            return False

    def close(self) -> None:
        self._database.close()
        self._lock.close()

    def _drop_oldest(self, excess_bytes: int) -> bool:
        oldest = "SELECT length(json_zlib) FROM records ORDER BY id LIMIT 1"
        (record_bytes,) = self._database.execute(oldest).fetchone() or (1,)
        return self._delete(min(self._step_rows, excess_bytes // record_bytes + 1))

    def _delete(self, records: int, before_us: int | None = None) -> bool:
        """Delete some of the oldest rows. Return False if there were none to delete."""
        if statements := next_deletions(self._database, records, self._step_rows, before_us):
            with self._transaction(self._wal_room // 4):
                for statement in statements:
                    self._database.execute(statement)
        return bool(statements)

    def _transaction(self, need_bytes: int) -> sqlite3.Connection:
        """Begin a transaction. Use the result in a `with`, which commits it or rolls it back."""
        self._make_wal_room(need_bytes)
        self._database.execute("BEGIN IMMEDIATE")
        return self._database

    def _make_wal_room(self, need_bytes: int) -> None:
        wal_bytes = Path(f"{self.path}-wal").stat().st_size if self._data_room else 0
        if wal_bytes and wal_bytes + need_bytes + _OVERHEAD_BYTES > self._wal_room:
            busy = self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
            if busy:
                raise CannotWrite(
                    f"cannot write {self.path} within its size limit while another program "
                    "holds a transaction open on it; end that transaction"
                )

    def _open(self) -> None:
        self._lock = claim(self.path)
        self._is_new = is_new(self.path)
        try:
            self._database = open_for_writing(self.path)
        except BaseException:
            self._lock.close()
            raise
        self._inode = self.path.stat().st_ino

    def _reopen_if_moved(self) -> None:
        """Begin a new history if the file was moved or deleted, for example to free disk space."""
        if self.path.exists() and self.path.stat().st_ino == self._inode:
            return
        self._inode = -1
        with suppress(sqlite3.Error):
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        # The lock file, or the whole folder, may be gone too.
        self.close()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._open()

    def _used_bytes(self) -> int:
        return (self._pragma("page_count") - self._pragma("freelist_count")) * PAGE_BYTES

    def _pragma(self, name: str) -> int:
        return int(self._database.execute(f"PRAGMA {name}").fetchone()[0])

    @contextmanager
    def _user_errors(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            raise CannotWrite(
                f"cannot write {self.path}: {error}; check that the disk has room, and that the "
                "file and its folder may be written"
            ) from error
        except sqlite3.DatabaseError as error:
            raise HarmonicdError(
                f"{self.path} is damaged: {error}; move it aside, and log to a new file"
            ) from error
