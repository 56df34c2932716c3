"""The sample ring: blocks on their way from the source thread to the sync thread."""

import threading
from collections import deque
from dataclasses import dataclass
from typing import Final

from harmonicd.drivers.source import Block

_CAPACITY_S: Final = 10.0
# Three seconds of 32 channels at 2 MS/s.
_MAX_BYTES: Final = 1536 * 10**6


@dataclass(frozen=True)
class Delivery:
    """A block, indexed from the start of the run, with the host's clocks when it was read."""

    block: Block
    monotonic_ns: int
    utc_offset_ns: int
    """UTC minus the monotonic time."""
    started_ns: int
    """The monotonic clock when the device last started."""
    started_index: int
    """The index of the first sample after that start."""

    @property
    def acquired(self) -> int:
        """The index that the device had reached."""
        return self.block.end_index + self.block.backlog


class Ring:
    """A bounded queue of blocks. It copies nothing, and takes memory only while blocks wait.

    Each block carries its index, so the reader sees dropped blocks as a gap.
    """

    def __init__(self, sample_rate_hz: float, channels: int) -> None:
        self._capacity: Final = min(_CAPACITY_S * sample_rate_hz, _MAX_BYTES / (8 * channels))
        self._deliveries: deque[Delivery] = deque()
        self._held = 0
        self._closed = False
        self._changed: Final = threading.Condition()

    @property
    def fill(self) -> float:
        return min(self._held / self._capacity, 1.0)

    @property
    def drained(self) -> bool:
        """Whether the ring is closed and empty."""
        return self._closed and not self._deliveries

    def put(self, delivery: Delivery) -> int:
        """Add a block without waiting. Returns the number of old samples dropped to make room."""
        with self._changed:
            before = self._held
            if self._held + delivery.block.count > self._capacity:
                # Drop half at once, or a slow reader would never get a whole window's samples.
                while self._held > self._capacity / 2:
                    self._held -= self._deliveries.popleft().block.count
            dropped = before - self._held
            self._deliveries.append(delivery)
            self._held += delivery.block.count
            self._changed.notify_all()
        return dropped

    def wait_for_room(self, timeout_s: float) -> bool:
        """Wait until the next `put` would drop nothing. Returns False on a timeout."""
        with self._changed:
            return self._changed.wait_for(lambda: self._held <= self._capacity / 4, timeout_s)

    def get(self, timeout_s: float) -> Delivery | None:
        with self._changed:
            self._changed.wait_for(lambda: self._deliveries or self._closed, timeout_s)
            if not self._deliveries:
                return None
            delivery = self._deliveries.popleft()
            self._held -= delivery.block.count
            self._changed.notify_all()
            return delivery

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
