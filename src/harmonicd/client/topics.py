"""The table of topics. Publishing, resending, subscribing and logging all follow it."""

from typing import Final, Literal, NamedTuple

from .records import (
    Aggregate,
    Clipping,
    Flicker,
    HalfCycles,
    Remainder,
    Samples,
    Sliding,
    Spectrum,
    Status,
    VoltageEvent,
    Waveform,
    Window,
)

_Metered = Clipping | VoltageEvent | HalfCycles | Flicker
_Bulk = Waveform | Spectrum | Samples
Record = Window | Aggregate | Sliding | Status | Remainder | _Bulk | _Metered


class Topic(NamedTuple):
    prefix: str
    """The topic's name. If it ends in a slash, an interval follows, as in "aggregate/3s"."""
    record: type[Record]
    kept: bool = False
    """Resent to a subscriber that missed it, and logged."""
    heavy: bool = False
    """Sent only while someone subscribes, and dropped if they do not keep up."""
    sequence: Literal["windows", "own"] | None = None
    """Whether `seq` counts windows, or the records of this topic."""


TOPICS: Final = (
    Topic("window", Window, kept=True, sequence="windows"),
    Topic("status", Status),
    Topic("spectrum", Spectrum, heavy=True, sequence="windows"),
    Topic("waveform", Waveform, heavy=True, sequence="windows"),
    Topic("samples", Samples, heavy=True),
    Topic("aggregate/", Aggregate, kept=True, sequence="windows"),
    Topic("sliding/", Sliding, sequence="windows"),
    Topic("clipping", Clipping, kept=True, sequence="own"),
    Topic("event", VoltageEvent, kept=True, sequence="own"),
    Topic("flicker/", Flicker, kept=True, sequence="own"),
    Topic("half_cycles", HalfCycles, heavy=True, sequence="own"),
    Topic("remainder", Remainder, heavy=True, sequence="own"),
)
PREFIXES: Final = tuple(topic.prefix for topic in TOPICS)
KEPT: Final = tuple(topic.prefix for topic in TOPICS if topic.kept)
HEAVY: Final = tuple(topic.prefix for topic in TOPICS if topic.heavy)
OWN_SEQUENCE: Final = tuple(topic.prefix for topic in TOPICS if topic.sequence == "own")
# The topics in a table of results, and the meters' topics that are not heavy.
RESULTS: Final = tuple(t.prefix for t in TOPICS if issubclass(t.record, Window | Aggregate))
METERED: Final = tuple(prefix for prefix in OWN_SEQUENCE if prefix not in HEAVY)
# The records that `include` can add to the results.
INCLUDABLE: Final = ("event", "flicker", "half_cycles", "spectrum")
