"""The socket: a thread for each client, so that none waits for another."""

import re
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from harmonicd.client.connection import Connection
from harmonicd.errors import HarmonicdError

from .errors import ScpiError
from .follower import Follower
from .session import Session

MOST_CLIENTS, LONGEST_LINE = 32, 4096
_STALLED_S: Final = 10.0
# Any web page can have a browser send a request here, whose body could hold commands.
_HTTP: Final = re.compile(
    rb"(?:GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT|TRACE) [/*\w]|\x16\x03"
)


def _converse(client: socket.socket, session: Session) -> None:
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    overrun = False
    with client.makefile("rb") as lines:
        while (line := lines.readline(LONGEST_LINE + 2)) and not _HTTP.match(line):
            skipped, overrun = overrun, not line.endswith(b"\n")
            if overrun and not skipped:
                session.registers.report(
                    ScpiError(-363, f"a line has {LONGEST_LINE} bytes at most")
                )
            if not (overrun or skipped) and (
                answer := session.execute(line.decode(errors="replace"))
            ):
                client.settimeout(_STALLED_S)
                client.sendall(answer.encode() + b"\n")
                client.settimeout(None)


def _accept(listener: socket.socket, follower: Follower) -> None:
    places = threading.Semaphore(MOST_CLIENTS)

    def attend(client: socket.socket) -> None:
        try:
            with client, suppress(OSError):
                _converse(client, Session(follower))
        finally:
            places.release()

    while listener.fileno() >= 0:
        with suppress(OSError):
            client, _ = listener.accept()
            if places.acquire(blocking=False):
                threading.Thread(target=attend, args=(client,), daemon=True).start()
            else:
                client.close()


def serve(
    connection: Connection,
    host: str,
    port: int,
    stopping: Callable[[], bool],
    announce: Callable[[str, int], None],
) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        raise HarmonicdError(
            f"cannot listen on {host} port {port}: {error}; choose another with --host or --port"
        ) from None
    with listener:
        follower = Follower(connection)
        threading.Thread(target=_accept, args=(listener, follower), daemon=True).start()
        announce(*listener.getsockname()[:2])
        follower.follow(stopping)
