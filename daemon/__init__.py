"""The daemon: threads, ring, surfaces, sockets, health and systemd notification."""

from harmonicd.measurement.reporter import Reporter

from .clock import SampleClock
from .console import Console
from .net.security import check_endpoints
from .replay import Paced
from .service import Daemon
from .threads import ThreadDied

__all__ = ["Console", "Daemon", "Paced", "Reporter", "SampleClock", "ThreadDied", "check_endpoints"]
