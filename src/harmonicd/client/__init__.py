"""The wire format, its record types and the subscriber library."""

from harmonicd.common.endpoints import DEFAULT_CONTROL, DEFAULT_PUBLISH, split_endpoint
from harmonicd.common.formatting import printable

from .control import DaemonUnreachable, request_status
from .keys import Keys, read_key
from .records import (
    SCHEMA,
    Aggregate,
    ChannelResult,
    Clipping,
    Extremes,
    Flicker,
    FlickerValues,
    HalfCycles,
    HalfCycleValues,
    PowerResult,
    Remainder,
    Samples,
    SequenceComponents,
    Sliding,
    SmoothedChannel,
    SmoothedPower,
    Spectrum,
    Status,
    Unbalance,
    Unflagged,
    VoltageEvent,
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
    "Flicker",
    "FlickerValues",
    "HalfCycleValues",
    "HalfCycles",
    "Keys",
    "Message",
    "Missed",
    "PowerResult",
    "Remainder",
    "Restarted",
    "Samples",
    "SequenceComponents",
    "Sliding",
    "SmoothedChannel",
    "SmoothedPower",
    "Spectrum",
    "Status",
    "Subscriber",
    "Unbalance",
    "Unflagged",
    "VoltageEvent",
    "Waveform",
    "Window",
    "printable",
    "read_key",
    "request_status",
    "split_endpoint",
]
