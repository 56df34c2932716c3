"""The daemon: threads, ring, surfaces, sockets, health and systemd notification."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .clock import SampleClock
    from .console import Console
    from .crew import ThreadDied
    from .replay import Paced
    from .reporter import Reporter
    from .security import check_endpoints
    from .service import Daemon

__all__ = ["Console", "Daemon", "Paced", "Reporter", "SampleClock", "ThreadDied", "check_endpoints"]

# Offline analysis wants the reporter without the sockets, and `config check` the reverse.
_HOMES = {
    "Console": "console",
    "Daemon": "service",
    "Paced": "replay",
    "Reporter": "reporter",
    "SampleClock": "clock",
    "ThreadDied": "crew",
    "check_endpoints": "security",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
