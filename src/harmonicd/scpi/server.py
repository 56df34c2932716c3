"""The socket: threads for each client, so that none waits for another."""

import socket
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from harmonicd.client.connection import Connection
from harmonicd.errors import HarmonicdError

from .conversation import Conversation
from .follower import Follower
from .session import Session

MOST_CLIENTS: Final = 32
# A client that hangs up and calls again may be here before we have seen it go.
_PLACE_WAIT_S: Final = 0.1


def _accept(listener: socket.socket, follower: Follower) -> None:
    places, lock = threading.Semaphore(MOST_CLIENTS), threading.Lock()
    # Those that have hung up look like those that have only sent all their lines, as `nc` does.
    # Both give up their place, and get their answers unless many more follow.
    leaving = deque[Conversation]()

    def attend(client: socket.socket) -> None:
        conversation = Conversation(client, Session(follower))
        answering = threading.Thread(target=conversation.answer, daemon=True)
        answering.start()
        try:
            conversation.listen()
        finally:
            places.release()
        with lock:
            leaving.append(conversation)
            if len(leaving) > MOST_CLIENTS:
                leaving.popleft().drop()
        answering.join()
        with lock, suppress(ValueError):
            leaving.remove(conversation)

    while listener.fileno() >= 0:
        with suppress(OSError):
            client, _ = listener.accept()
            if places.acquire(timeout=_PLACE_WAIT_S):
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
