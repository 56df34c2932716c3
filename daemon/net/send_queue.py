"""A listening socket that limits the memory held for stalled peers, however many there are.

ZeroMQ limits each peer's queue in messages, and does not report whose queue is full. So this module
counts the bytes that ZeroMQ still holds. Above half the budget, it disconnects the peers that
accept no data, which frees their queues and protects the other peers.

On Windows, libzmq aborts the process if one of its connections is shut down. There, a short queue
limits what a stalled peer holds, and the budget leaves room for it.
"""

import contextlib
import errno
import logging
import socket
import struct
import sys
import time
from collections.abc import Sequence
from typing import Final

import zmq

from harmonicd.client import split_endpoint
from harmonicd.diagnostics import HarmonicdError, Setting

from .security import Curve

_log = logging.getLogger(__name__)

# Smaller frames are bounded well enough by the high-water mark.
_COUNTED_BYTES: Final = 2048
_CHECK_EVERY_S: Final = 0.1
_STALLED_S: Final = 0.5
CAN_HANG_UP: Final = sys.platform != "win32"


class SendQueue:
    """Owns a socket. Use it from one thread, and call `tend` several times a second."""

    def __init__(self, link: "zmq.Socket[bytes]", budget_bytes: int) -> None:
        self.socket: Final = link
        self.budget_bytes = budget_bytes
        self.dropped_peers = 0
        self._port = 0
        self._held: list[tuple[zmq.MessageTracker, int]] = []
        self._held_bytes = 0
        self._next_check_s = 0.0
        self._blocked_since: dict[int, float | None] = {}
        """When each peer stopped accepting data, by the descriptor of its connection."""
        link.linger = 0
        link.tcp_keepalive = 1
        link.tcp_keepalive_idle = 60
        address = f"inproc://peers-{id(self)}"
        link.monitor(address, zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self._events: Final[zmq.Socket[bytes]] = link.context.socket(zmq.PAIR)
        # A full queue of events would block ZeroMQ's I/O thread.
        self._events.rcvhwm = 0
        self._events.connect(address)

    @property
    def peers(self) -> int:
        return len(self._blocked_since)

    def bind(self, endpoint: str, setting: Setting, curve: Curve | None) -> None:
        host, self._port = split_endpoint(endpoint)
        self.socket.ipv6 = ":" in host
        if curve is not None:
            curve.apply(self.socket)
        try:
            # ZeroMQ does not resolve a name to listen on.
            self.socket.bind(f"tcp://127.0.0.1:{self._port}" if host == "localhost" else endpoint)
        except zmq.ZMQError as error:
            if error.errno in (errno.EADDRINUSE, zmq.EADDRINUSE):
                cause = "the port is in use, perhaps by another harmonicd; stop that, or choose"
            elif error.errno == errno.EACCES:
                cause = "this user may not use that port; choose"
            else:
                cause = f"{host} is not one of this machine's IP addresses or interfaces; choose"
            raise HarmonicdError(
                f"cannot listen on {endpoint}: {cause} another endpoint with ", setting
            ) from None

    def has_room(self, share: float = 1.0) -> bool:
        if self._held_bytes >= share * self.budget_bytes:
            self._recount()
        return self._held_bytes < share * self.budget_bytes

    def send(self, parts: Sequence[bytes]) -> None:
        """Send a message without waiting. Large frames are not copied."""
        frames: list[bytes | zmq.Frame] = []
        for part in parts:
            size = memoryview(part).nbytes
            if size < _COUNTED_BYTES:
                frames.append(part)
                continue
            frame = zmq.Frame(part, track=True, copy=False)
            assert frame.tracker is not None
            self._held.append((frame.tracker, size))
            self._held_bytes += size
            frames.append(frame)
        self.socket.send_multipart(frames, zmq.NOBLOCK)

    def tend(self) -> None:
        """Track connections, and disconnect stalled peers if too many bytes are queued."""
        now = time.monotonic()
        if now < self._next_check_s:
            return
        self._next_check_s = now + _CHECK_EVERY_S
        while self._events.poll(0):
            event, descriptor = struct.unpack("=HI", self._events.recv_multipart()[0])
            if event == zmq.EVENT_ACCEPTED:
                self._blocked_since[descriptor] = None
            else:
                self._blocked_since.pop(descriptor, None)

        self._recount()
        if self._held_bytes < self.budget_bytes / 8 or not CAN_HANG_UP:
            self._blocked_since = dict.fromkeys(self._blocked_since)
            return
        for descriptor in self._blocked_since:
            # The descriptor may have been closed, or reused, since the last event.
            with contextlib.suppress(OSError):
                self._check_peer(descriptor, now)

    def close(self, linger_s: float = 0.0) -> None:
        self.socket.disable_monitor()
        self._events.close(0)
        self.socket.close(round(linger_s * 1000))

    def _recount(self) -> None:
        self._held = [entry for entry in self._held if not entry[0].done]
        self._held_bytes = sum(size for _, size in self._held)

    def _check_peer(self, descriptor: int, now: float) -> None:
        duplicate = socket.dup(descriptor)
        try:
            connection = socket.socket(fileno=duplicate)
        except OSError:
            socket.close(duplicate)
            raise
        with connection:
            if connection.family not in (socket.AF_INET, socket.AF_INET6):
                return
            if connection.getsockname()[1] != self._port:
                return
            since = self._blocked_since[descriptor]
            if zmq.zmq_poll([(connection.fileno(), zmq.POLLOUT)], 0):
                self._blocked_since[descriptor] = None
            elif since is None:
                self._blocked_since[descriptor] = now
            elif now - since >= _STALLED_S and self._held_bytes > self.budget_bytes / 2:
                peer = connection.getpeername()
                connection.shutdown(socket.SHUT_RDWR)
                self._blocked_since[descriptor] = None
                self.dropped_peers += 1
                _log.warning("Hung up on %s port %d, which has stopped reading.", *peer[:2])
