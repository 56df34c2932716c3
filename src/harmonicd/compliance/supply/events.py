"""The events of a period: which intervals they take out, and the tables that count them."""

from bisect import bisect_left
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import VoltageEvent
from harmonicd.storage.history.condensed import Condensed, Mark

from ..core.verdict_sections import EventCount, EventTable

_SHORT_S: Final = 60.0
_LONG_INTERRUPTION_S: Final = 180.0
# EN 50160's tables: each row's name and lower bound in %, and the columns' upper bounds in s.
_DIP_ROWS: Final = {
    "80 to 90 %": 80,
    "70 to 80 %": 70,
    "40 to 70 %": 40,
    "5 to 40 %": 5,
    "under 5 %": 0,
}
_SWELL_ROWS: Final = {"120 % and over": 120, "110 to 120 %": 110}
_DIP_COLUMNS_S, _SWELL_COLUMNS_S = (0.2, 0.5, 1, 5, 60), (0.5, 5, 60)
_MARKS: Final = {"dip": Mark.DIP, "swell": Mark.SWELL, "interruption": Mark.INTERRUPTION}
# An interval names an event from half a cycle before its stamp, and its own time may be rounded.
_SLACK_US: Final = 1_000_000


class Happening(NamedTuple):
    time_us: int
    kind: str
    duration_s: float
    extreme_v: float
    channels: tuple[str, ...]
    ongoing: bool

    @property
    def end_us(self) -> int:
        return self.time_us + round(self.duration_s * 1e6)


class EventLog:
    def __init__(self) -> None:
        self._events: Final[dict[tuple[str, str, float], Happening]] = {}
        self._recent: Final[set[tuple[str, str, float]]] = set()
        """Those that may yet touch a day that is still open."""

    def add(self, event: VoltageEvent, time_us: int) -> None:
        key = event.key
        if "misaligned" in event.flags:  # It may be of another channel's samples.
            return
        if event.kind in _MARKS and (key not in self._events or self._events[key].ongoing):
            facts = event.duration_s, event.extreme_v, tuple(event.channels), event.ongoing
            self._events[key] = Happening(time_us, event.kind, *facts)
            self._recent.add(key)

    def follow(self, rows: Condensed) -> None:
        """An event whose end was never told lasts at least as long as the intervals name it."""
        for key in self._recent:
            if not (event := self._events[key]).ongoing:
                continue
            ends_us = rows.time_us + (rows.duration_s * 1e6).astype(np.int64)
            first = int(np.searchsorted(ends_us, event.end_us))
            starts_us = rows.time_us[first:]
            before_us = np.append(event.end_us + 10 * _SLACK_US, ends_us[first:])[: len(starts_us)]
            named = (rows.marks[first:] & _MARKS[event.kind] > 0) & (
                starts_us < before_us + _SLACK_US
            )
            if count := int(np.cumprod(named).sum()):
                duration_s = max(
                    event.duration_s, float(starts_us[count - 1] - event.time_us) / 1e6
                )
                self._events[key] = event._replace(duration_s=duration_s)

    def left_out(self, rows: Condensed) -> NDArray[np.bool_]:
        """The rows that an interruption touches, or a dip or swell of up to a minute."""
        found = rows.marks & Mark.INTERRUPTION > 0
        ends_us = rows.time_us + (rows.duration_s * 1e6).astype(np.int64)
        for event in map(self._events.__getitem__, self._recent):
            if event.duration_s <= _SHORT_S:
                first = np.searchsorted(ends_us, event.time_us - _SLACK_US)
                span = slice(first, np.searchsorted(rows.time_us, event.end_us + _SLACK_US))
                found[span] |= rows.marks[span] & _MARKS[event.kind] > 0
        return found

    def forget_before(self, time_us: int) -> None:
        self._recent.difference_update(
            [k for k in self._recent if self._events[k].end_us < time_us]
        )

    def within(self, start_us: int, end_us: int, nominal_v: float) -> list[tuple[Happening, float]]:
        """Each with its extreme in % of the nominal voltage. An interruption counts as no dip."""
        events = sorted(self._events.values())
        lost_us = [event.time_us for event in events if event.kind == "interruption"]
        found = []
        for event in events:
            percent, place = 100 * event.extreme_v / nominal_v, bisect_left(lost_us, event.time_us)
            holds_one = place < len(lost_us) and lost_us[place] <= event.end_us
            counts = {"dip": percent < 90 and not holds_one, "swell": percent > 110}
            if start_us <= event.time_us < end_us and counts.get(event.kind, True):
                found.append((event, percent))
        return found


def count_events(events: list[tuple[Happening, float]]) -> EventCount:
    def table(kind: str, rows: dict[str, int], columns_s: tuple[float, ...]) -> EventTable:
        counts = {name: [0] * (len(columns_s) + 1) for name in rows}
        for event, percent in events:
            if event.kind == kind:
                row = next(name for name, least in rows.items() if round(percent, 2) >= least)
                counts[row][bisect_left(columns_s, round(event.duration_s, 3))] += 1
        return EventTable(up_to_s=list(columns_s), rows=counts)

    lost_s = [event.duration_s for event, _ in events if event.kind == "interruption"]
    long = sum(duration_s > _LONG_INTERRUPTION_S for duration_s in lost_s)
    return EventCount(
        dips=table("dip", _DIP_ROWS, _DIP_COLUMNS_S),
        swells=table("swell", _SWELL_ROWS, _SWELL_COLUMNS_S),
        short_interruptions=len(lost_s) - long,
        long_interruptions=long,
    )
