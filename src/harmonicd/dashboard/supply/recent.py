"""The supply's events, flicker and energy since the dashboard started, in bounded memory."""

from collections import deque
from datetime import UTC, datetime
from typing import Final

from harmonicd.client import Flicker, VoltageEvent, Window
from harmonicd.client.records import length_s
from harmonicd.storage.history.energy import Energy
from harmonicd.storage.history.events import supply_event
from harmonicd.storage.history.schema import Event

from ..events import name_of

_MOST_EVENTS: Final = 200
# 30 days of both intervals.
_MOST_FLICKER: Final = 30 * (144 + 12)


class RecentSupply:
    def __init__(self) -> None:
        self.events: Final[dict[str, tuple[Event, VoltageEvent]]] = {}
        """By name: as a history would list it, and the whole record."""
        self.flicker: Final = deque[tuple[float, Flicker]](maxlen=_MOST_FLICKER)
        self.energy: Final = Energy()

    def add_event(self, time_s: float, record: VoltageEvent) -> Event:
        event = supply_event(record, datetime.fromtimestamp(time_s, UTC))
        self.events[name_of(event)] = event, record
        if len(self.events) > _MOST_EVENTS:
            del self.events[min(self.events, key=lambda n: not n.endswith("rapid_change"))]
        return event

    def add_flicker(self, time_s: float, record: Flicker) -> None:
        self.flicker.append((time_s, record))

    def add_window(self, window: Window) -> None:
        duration_s = length_s(window)
        by_phase_wh = {
            name: power.active_w * duration_s / 3600
            for name, power in window.power.items()
            if power.active_w is not None
        }
        if by_phase_wh:
            self.energy.add(Energy(by_phase_wh, duration_s, bool(window.flags)))
