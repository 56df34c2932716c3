"""The last minute of the kept topics, for subscribers that missed some."""

import threading
import time
from collections import deque
from typing import Final, NamedTuple

from harmonicd.client import Message

_KEEP_S: Final = 60.0
# A minute of the shortest windows, with all their aggregates, is fewer records than this.
_MAX_RECORDS: Final = 1500
_MAX_BYTES: Final = 512 * 2**20
_PAGE_BYTES: Final = 2**19


class _Kept(NamedTuple):
    added_s: float
    topic: str
    last_seq: int
    json: bytes


class ResendBuffer:
    """Written by the publisher thread and read by the control thread."""

    def __init__(self, run: str) -> None:
        self._lock: Final = threading.Lock()
        self.begin(run)

    def begin(self, run: str) -> None:
        """Forget everything: the numbering starts again."""
        with self._lock:
            self._run = run
            self._entries: deque[_Kept] = deque()
            self._bytes = 0
            self._last_seq: dict[str, int] = {}
            self._expired_seq: dict[str, int] = {}

    def add(self, message: Message) -> None:
        entry = _Kept(time.monotonic(), message.topic, message.header().span[1], message.json)
        with self._lock:
            self._entries.append(entry)
            self._bytes += len(entry.json)
            self._last_seq[entry.topic] = entry.last_seq
            while (
                self._entries[0].added_s < entry.added_s - _KEEP_S
                or len(self._entries) > _MAX_RECORDS
                or self._bytes > _MAX_BYTES
            ):
                old = self._entries.popleft()
                self._bytes -= len(old.json)
                self._expired_seq[old.topic] = old.last_seq

    def position(self) -> tuple[str, dict[str, int]]:
        """The run, and by topic the last number published."""
        with self._lock:
            return self._run, dict(self._last_seq)

    def page(self, topic: str, first_seq: int, last_seq: int) -> tuple[str, list[bytes], int]:
        """The run, the first records that end within the range, and the last seq that expired."""
        records: list[bytes] = []
        size = 0
        with self._lock:
            for entry in self._entries:
                if entry.topic == topic and first_seq <= entry.last_seq <= last_seq:
                    size += len(entry.json)
                    if records and size > _PAGE_BYTES:
                        break
                    records.append(entry.json)
            return self._run, records, self._expired_seq.get(topic, -1)
