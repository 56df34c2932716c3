"""The daemon: threads, ring, surfaces, sockets, health and systemd notification."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from harmonicd.measurement.reporter import Reporter

    from .clock import SampleClock
    from .console import Console
    from .net.security import check_endpoints
    from .replay import Paced
    from .service import Daemon
    from .threads import ThreadDied

__all__ = ["Console", "Daemon", "Paced", "Reporter", "SampleClock", "ThreadDied", "check_endpoints"]

# Offline analysis wants the reporter without the sockets, and `config check` the reverse.
_HOMES = {
    "Console": ".console",
    "Daemon": ".service",
    "Paced": ".replay",
    "Reporter": "..measurement.reporter",
    "SampleClock": ".clock",
    "ThreadDied": ".threads",
    "check_endpoints": ".net.security",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(_HOMES[name], __name__), name)
