"""The daemon's default endpoints, and the parsing of an endpoint."""

import re
from typing import Final

from harmonicd.diagnostics import HarmonicdError

DEFAULT_PUBLISH: Final = "tcp://127.0.0.1:6147"
DEFAULT_CONTROL: Final = "tcp://127.0.0.1:6148"

_ENDPOINT: Final = re.compile(r"tcp://(\*|\w[\w.-]*|\[[\w:.%-]+\]):(\d{1,5})", re.ASCII)


def split_endpoint(endpoint: str) -> tuple[str, int]:
    """The host, without brackets, and the port of tcp://HOST:PORT."""
    match = _ENDPOINT.fullmatch(endpoint)
    if match is None or not 0 < int(match[2]) < 65536:
        raise HarmonicdError(
            f"{endpoint!r} is not an endpoint; write tcp://HOST:PORT with a port from 1 to 65535, "
            f"such as {DEFAULT_PUBLISH}"
        )
    return match[1].strip("[]"), int(match[2])
