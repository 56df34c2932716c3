"""A trend for the page: what the dashboard has seen itself, and before that the history."""

import asyncio
import logging
import math
import time
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Final

from harmonicd.client import Flicker
from harmonicd.client.records import length_s
from harmonicd.errors import HarmonicdError
from harmonicd.quantities import TRENDED
from harmonicd.storage.history.browsing import read_events, read_flicker, read_units
from harmonicd.storage.history.schema import Event
from harmonicd.storage.history.trend import Trend, read_trend

from .events import name_of
from .recent import STEP_S_BY_SPAN_S, Point
from .state import BenchState

# By quantity, the interval of the records that hold it, its length, and their field.
_FLICKER: Final = {
    "pinst": ("10min", 600, "pinst_max"),
    "pst": ("10min", 600, "pst"),
    "plt": ("2h", 7200, "plt"),
}
QUANTITIES: Final = (*TRENDED, *_FLICKER)
_REREAD_AFTER_S: Final = 20.0
_LEAST_POINTS, _HISTORY_POINTS = 240, 360
_FINEST_LOGGED_S: Final = 5
_MOST_EVENTS: Final = 500

_log = logging.getLogger(__name__)


def check_history(path: Path) -> None:
    """Refuse a file that is no history. One that is not there yet may still be made."""
    if path.exists() and not (path.is_file() and path.stat().st_size == 0):
        read_trend(path, 0, 0, 1)
    else:
        _log.warning("There is no history in %s yet; `harmonicd log` writes one.", path)


@dataclass
class _Logged:
    points: list[Point] = field(default_factory=list)
    step_s: int = 0
    events: list[Event] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    problem: str | None = None


class TrendReader:
    def __init__(self, state: BenchState, history: Path | None) -> None:
        self._state: Final = state
        self._history: Final = history
        # However many pages follow the present, the file is read once at a time, and seldom.
        self._reading: Final = asyncio.Lock()
        self._read: Final[dict[tuple[str, int], tuple[float, _Logged]]] = {}

    async def read(
        self, quantity: str, since_s: float, until_s: float, following: bool
    ) -> dict[str, Any]:
        """With `following`, the span ends now and is one of the few that pages keep asking for."""
        points, step_s = self._recent(quantity, since_s, until_s)
        seen_s = points[0].start_s if points else until_s
        key = (quantity, round(until_s - since_s)) if following else None
        logged = await self._logged(key, quantity, since_s, until_s)
        earlier = [
            point._replace(end_s=min(point.end_s, seen_s))
            for point in logged.points
            # The same record of flicker may have been both logged and seen.
            if point.end_s > since_s and point.start_s < seen_s - 1e-3
        ]
        window, seen = self._state.window, self._state.supply.events.values()
        units = {name: own.unit for name, own in window.channels.items()} if window else {}
        events = {name_of(each): each for each in [*logged.events, *(each for each, _ in seen)]}
        return {
            "since_s": since_s,
            "until_s": until_s,
            "step_s": step_s,
            "logged_step_s": logged.step_s if earlier else None,
            "seen_s": seen_s if points else None,
            "has_history": self._history is not None,
            "problem": logged.problem,
            "units": list((logged.units | units).items()),
            "points": [p._asdict() | {"values": list(p.values.items())} for p in earlier + points],
            "events": [
                _event_view(name, event)
                for name, event in sorted(events.items(), key=lambda each: each[1].time)
                if since_s - (event.duration_s or 0) <= event.time.timestamp() <= until_s
            ],
            "more_events": len(logged.events) == _MOST_EVENTS,
        }

    def _recent(self, quantity: str, since_s: float, until_s: float) -> tuple[list[Point], int]:
        if quantity in ("pst", "plt"):
            points = _flicker_points(list(self._state.supply.flicker), quantity)
            within = [p for p in points if p.end_s > since_s and p.start_s < until_s]
            return within, _FLICKER[quantity][1]
        # The finest steps that reach back far enough, unless a history has finer ones.
        trend, spans = self._state.trend, list(STEP_S_BY_SPAN_S)
        back_s = time.time() - max(since_s, trend.since_s) - 1
        if self._history is not None:
            coarsest_s = max(_FINEST_LOGGED_S, (until_s - since_s) / _LEAST_POINTS)
            spans = [span_s for span_s in spans if STEP_S_BY_SPAN_S[span_s] <= coarsest_s]
        span_s = next((each for each in spans if each >= back_s), spans[-1])
        points = trend.points(quantity, span_s, since_s, until_s)
        if quantity == "pinst":
            points = [
                p._replace(values={n: (v[2],) * 3 for n, v in p.values.items()}) for p in points
            ]
        return points, STEP_S_BY_SPAN_S[span_s]

    async def _logged(
        self, key: tuple[str, int] | None, quantity: str, since_s: float, until_s: float
    ) -> _Logged:
        if self._history is None:
            return _Logged()
        async with self._reading:
            read_at, logged = self._read.get(key or ("", 0), (-math.inf, _Logged()))
            if time.monotonic() - read_at > _REREAD_AFTER_S:
                try:
                    logged = await asyncio.to_thread(
                        _read, self._history, quantity, since_s, until_s
                    )
                except HarmonicdError as error:
                    return _Logged(problem=str(error))
                if key:
                    self._read[key] = (time.monotonic(), logged)
        return logged


def _read(path: Path, quantity: str, since_s: float, until_s: float) -> _Logged:
    if quantity in _FLICKER:
        interval, step_s, _ = _FLICKER[quantity]
        records = read_flicker(path, interval, since_s - step_s, until_s)
        timed = [(datetime.fromisoformat(r.time).timestamp(), r) for r in records if r.time]
        points = _flicker_points(timed, quantity)
    else:
        trend = read_trend(path, since_s, until_s, _HISTORY_POINTS)
        points, step_s = _points(trend, quantity), trend.step_s
    events = read_events(path, since_s, until_s, _MOST_EVENTS, supply_only=True)
    return _Logged(points, step_s, events, read_units(path, until_s))


def _event_view(name: str, event: Event) -> dict[str, Any]:
    return {
        "name": name,
        "time_s": event.time.timestamp(),
        "kind": event.kind,
        "text": event.detail,
        "duration_s": event.duration_s,
        "extreme_percent": event.extreme_percent,
    }


def _flicker_points(records: list[tuple[float, Flicker]], quantity: str) -> list[Point]:
    """An interval that is partial counts as flagged."""
    interval, _, key = _FLICKER[quantity]
    return [
        Point(
            start_s,
            start_s + length_s(record),
            0,
            bool(record.flags or record.partial),
            {name: (getattr(own, key),) * 3 for name, own in record.channels.items()},
        )
        for start_s, record in records
        if record.interval == interval
    ]


def _points(trend: Trend, quantity: str) -> list[Point]:
    if quantity == "frequency_hz":
        series = {"": trend.frequency_hz}
    else:
        parts = trend.power if TRENDED[quantity].scope == "phase" else trend.channels
        series = {name: part[quantity] for name, part in parts.items() if quantity in part}
    return [
        Point(
            start_s,
            start_s + trend.step_s,
            trend.windows[i],
            trend.flagged_windows[i],
            {name: (s.min[i], s.mean[i], s.max[i]) for name, s in series.items()},
        )
        for i, start_s in enumerate(trend.time_s)
    ]
