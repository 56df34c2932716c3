"""The latest things that happened to a daemon, so that a flag of 200 ms is still there to see."""

from collections import deque
from dataclasses import dataclass
from typing import Final

from harmonicd.client import Window

_KEPT: Final = 100
# A flag that comes back sooner continues its entry, so that flapping does not wipe out the list.
_SAME_EPISODE_S: Final = 10.0
_FLAG_TEXTS: Final = {
    "unlocked": "No lock",
    "gap": "Gap",
    "overload": "Overload",
    "bad_samples": "Bad samples",
    "off_frequency": "Off frequency",
}


@dataclass
class Notice:
    time_s: float
    text: str
    tone: str
    windows: int = 0
    lost_samples: int = 0


class EventList:
    """`entries` has the newest first, and `version` changes with them."""

    def __init__(self) -> None:
        self.entries: Final = deque[Notice](maxlen=_KEPT)
        self.version = 0
        self._episodes: dict[str, tuple[Notice, float]] = {}

    def add(self, time_s: float, text: str, tone: str) -> Notice:
        self.entries.appendleft(Notice(time_s, text, tone))
        self.version += 1
        return self.entries[0]

    def add_flags(self, time_s: float, window: Window) -> None:
        self._episodes = {
            text: (event, last_s)
            for text, (event, last_s) in self._episodes.items()
            if abs(time_s - last_s) < _SAME_EPISODE_S
        }
        for flag in window.flags:
            text = _FLAG_TEXTS.get(flag, flag)
            if flag == "overload" and window.overloaded_channels:
                text += f" of {', '.join(window.overloaded_channels)}"
            episode = self._episodes.get(text)
            event = episode[0] if episode else self.add(time_s, text, "warn")
            event.windows += 1
            event.lost_samples += window.lost_samples if flag == "gap" else 0
            self._episodes[text] = (event, time_s)
            self.version += 1
