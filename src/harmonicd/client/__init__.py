"""The wire format, its record types and the subscriber library."""

from harmonicd.formatting import printable

from .control import DaemonUnreachable, request_status
from .endpoints import DEFAULT_CONTROL, DEFAULT_PUBLISH, split_endpoint
from .keys import Keys, read_key
from .records import (
    SCHEMA,
    Aggregate,
    ChannelResult,
    Clipping,
    Extremes,
    PowerResult,
    Samples,
    Sliding,
    SmoothedChannel,
    SmoothedPower,
    Spectrum,
    Status,
    Unflagged,
    Waveform,
    Window,
)
from .subscriber import Missed, Restarted, Subscriber
from .wire import Message

__all__ = [
    "DEFAULT_CONTROL",
    "DEFAULT_PUBLISH",
    "SCHEMA",
    "Aggregate",
    "ChannelResult",
    "Clipping",
    "DaemonUnreachable",
    "Extremes",
    "Keys",
    "Message",
    "Missed",
    "PowerResult",
    "Restarted",
    "Samples",
    "Sliding",
    "SmoothedChannel",
    "SmoothedPower",
    "Spectrum",
    "Status",
    "Subscriber",
    "Unflagged",
    "Waveform",
    "Window",
    "printable",
    "read_key",
    "request_status",
    "split_endpoint",
]
