"""The latest things that happened to a daemon, so that a flag of 200 ms is still there to see."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Final

from harmonicd.client import Window
from harmonicd.storage.history.schema import Event

KEPT: Final = 100
# A flag that keeps coming back continues its last entry, so that it does not wipe out the list.
_FLAPPING_TIMES, _FLAPPING_S = 5, 60.0
_FLAG_TEXTS: Final = {
    "unlocked": "No lock",
    "gap": "Gap",
    "overload": "Overload",
    "bad_samples": "Bad samples",
    "off_frequency": "Off frequency",
    "wrong_rate": "Wrong sample rate",
    "flat_crests": "Flat crests",
    "misaligned": "Columns misaligned",
}
_GOOD_NEWS: Final = ("_regained", "_ended", "_resumed", "_heard", "_started", "in_step")


@dataclass
class Notice:
    time_s: float
    text: str
    tone: str
    windows: int = 0
    lost_samples: int = 0
    times: int = 1
    event: str | None = None
    """The name of an event of the supply."""


def name_of(event: Event) -> str:
    """What an address calls an event of the supply. One that goes on keeps its name."""
    return f"{event.run}_{event.start!r}_{event.kind}"


class EventList:
    """`entries` has the newest first, and `version` changes with them."""

    def __init__(self) -> None:
        self.entries: Final = deque[Notice](maxlen=KEPT)
        self.last_of_supply: Notice | None = None
        """The latest dip, swell or interruption."""
        self.version = 0
        self._episodes: dict[str, Notice] = {}

    def add(self, time_s: float, text: str, tone: str) -> Notice:
        self.entries.appendleft(Notice(time_s, text, tone))
        self.version += 1
        return self.entries[0]

    def add_of_supply(self, event: Event) -> None:
        name, text = name_of(event), f"Supply: {event.detail}"
        notice = next((each for each in self.entries if each.event == name), None)
        notice = notice or self.add(event.time.timestamp(), text, "warn")
        notice.event, notice.text = name, text
        self.version += 1
        if event.kind != "rapid_change":
            self.last_of_supply = notice

    def add_logged(self, events: Iterable[Event]) -> None:
        for event in sorted(events, key=lambda each: each.time):
            if event.start is not None:
                self.add_of_supply(event)
                continue
            text = f"{event.kind.replace('_', ' ').capitalize()}: {event.detail}"
            self.add(
                event.time.timestamp(), text, "" if event.kind.endswith(_GOOD_NEWS) else "warn"
            )

    def add_flags(self, time_s: float, window: Window) -> None:
        lasting, self._episodes = self._episodes, {}
        for flag in window.flags:
            text = _FLAG_TEXTS.get(flag, flag)
            if flag == "overload" and window.overloaded_channels:
                text += f" of {', '.join(window.overloaded_channels)}"
            notice = self._episodes[text] = lasting.get(text) or self._begin(time_s, text)
            notice.windows += 1
            notice.lost_samples += window.lost_samples if flag == "gap" else 0
            self.version += 1

    def _begin(self, time_s: float, text: str) -> Notice:
        earlier = [*islice((each for each in self.entries if each.text == text), _FLAPPING_TIMES)]
        if len(earlier) == _FLAPPING_TIMES:
            last = earlier[0]
            since_s = last.time_s if last.times > 1 else earlier[-1].time_s
            if abs(time_s - since_s) < _FLAPPING_S:
                last.times += 1
                return last
        return self.add(time_s, text, "warn")
