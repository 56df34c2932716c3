"""The wire format, its record types and the subscriber library."""

from .records import (
    SCHEMA,
    Aggregate,
    ChannelResult,
    Extremes,
    PowerResult,
    Samples,
    Sliding,
    SmoothedChannel,
    SmoothedPower,
    Spectrum,
    Waveform,
    Window,
)
from .wire import Message

__all__ = [
    "SCHEMA",
    "Aggregate",
    "ChannelResult",
    "Extremes",
    "Message",
    "PowerResult",
    "Samples",
    "Sliding",
    "SmoothedChannel",
    "SmoothedPower",
    "Spectrum",
    "Waveform",
    "Window",
]
