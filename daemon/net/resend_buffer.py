"""The latest records of the kept topics, for resending to subscribers that missed them.

Every topic is kept for a minute. The rare ones are kept for hours, so that a logger that was
disconnected loses no events, flicker or energy.

Records are kept compressed. That also frees the encoder's bytes, which hold up to ten times as much
memory as their length says.
"""

import threading
import time
from collections import defaultdict, deque
from typing import Final, NamedTuple

from isal import isal_zlib

from harmonicd.client import Message

_KEEP_S, _KEEP_RARE_S = 60.0, 12 * 3600.0
_RARE: Final = ("event", "flicker/", "aggregate/10min", "aggregate/2h", "supraharmonic_interval")
# These limits are per topic, and count compressed bytes.
_MAX_BYTES, _MAX_RARE_BYTES = 256 * 2**20, 10 * 2**20
# A minute of the shortest windows has fewer numbers than this. Only an unpaced source has more.
_MAX_SEQS: Final = 1500
# So many rare records may pass their limit: 12 h of 10 min, with some that a gap has cut short.
_MIN_RARE_RECORDS: Final = 80
_PAGE_BYTES: Final = 2**19


class _Kept(NamedTuple):
    added_s: float
    last_seq: int
    packed: bytes
    json_bytes: int
    renewal: bool
    """True if a later record replaces this one. Such records are dropped first."""


class _Topic:
    def __init__(self) -> None:
        self.entries = deque[_Kept]()
        self.expired_seq = -1
        self._size_bytes = 0
        self._may_have_renewals = False

    def add(self, newest: _Kept, rare: bool) -> None:
        """Add a record, and drop the older ones that are beyond the limits."""
        if self._may_have_renewals and self._size_bytes + len(newest.packed) > _MAX_RARE_BYTES:
            self.entries = deque(entry for entry in self.entries if not entry.renewal)
            self._size_bytes = sum(len(entry.packed) for entry in self.entries)
            self._may_have_renewals = False
        self.entries.append(newest)
        self._size_bytes += len(newest.packed)
        self._may_have_renewals |= newest.renewal
        while len(self.entries) > 1 and not self._keeps_oldest(rare):
            old = self.entries.popleft()
            self._size_bytes -= len(old.packed)
            self.expired_seq = old.last_seq

    def _keeps_oldest(self, rare: bool) -> bool:
        oldest, newest = self.entries[0], self.entries[-1]
        age_s = newest.added_s - oldest.added_s
        recent = age_s <= _KEEP_S and newest.last_seq - oldest.last_seq < _MAX_SEQS
        has_room = self._size_bytes <= _MAX_RARE_BYTES or len(self.entries) <= _MIN_RARE_RECORDS
        lasting = rare and age_s <= _KEEP_RARE_S and has_room
        return (recent or lasting) and self._size_bytes <= _MAX_BYTES


class ResendBuffer:
    """The records by topic. The publisher thread writes them, and the control thread reads them."""

    def __init__(self, run: str) -> None:
        self._lock: Final = threading.Lock()
        self.begin(run)

    def begin(self, run: str) -> None:
        """Forget everything: the numbering starts again."""
        with self._lock:
            self._run = run
            self._topics: dict[str, _Topic] = defaultdict(_Topic)

    def add(self, message: Message) -> None:
        header, json = message.header(), message.json
        # The result is the start of a block of 16 KiB, whose rest no later result can use. So copy.
        packed = bytes(memoryview(isal_zlib.compress(json, isal_zlib.ISAL_BEST_COMPRESSION)))
        entry = _Kept(time.monotonic(), header.span[1], packed, len(json), header.renewal)
        with self._lock:
            self._topics[message.topic].add(entry, rare=message.plain_topic.startswith(_RARE))

    def position(self) -> tuple[str, dict[str, int]]:
        """The run, and the last published `seq` of each topic."""
        with self._lock:
            last_seq = {name: topic.entries[-1].last_seq for name, topic in self._topics.items()}
            return self._run, last_seq

    def page(self, topic: str, first_seq: int, last_seq: int) -> tuple[str, list[bytes], int]:
        """The run, the first records that end within the range, and the last seq that expired."""
        records: list[bytes] = []
        size = 0
        with self._lock:
            stored = self._topics.get(topic) or _Topic()
            for entry in stored.entries:
                if first_seq <= entry.last_seq <= last_seq:
                    size += entry.json_bytes
                    if records and size > _PAGE_BYTES:
                        break
                    records.append(entry.packed)
            run, expired_seq = self._run, stored.expired_seq
        return run, [*map(isal_zlib.decompress, records)], expired_seq
