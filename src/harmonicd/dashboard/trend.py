"""A trend for the page: what the dashboard has seen itself, and before that the history."""

import asyncio
import logging
import math
import time
from pathlib import Path
from typing import Any, Final

from harmonicd.errors import HarmonicdError
from harmonicd.quantities import TRENDED
from harmonicd.storage import Trend, read_trend

from .recent import STEP_S_BY_SPAN_S, Point, RecentTrend

_REREAD_AFTER_S: Final = 20.0

_log = logging.getLogger(__name__)


def check_history(path: Path) -> None:
    """Refuse a file that is no history. One that is not there yet may still be made."""
    if path.exists() and not (path.is_file() and path.stat().st_size == 0):
        read_trend(path, 0, 0, 1)
    else:
        _log.warning("There is no history in %s yet; `harmonicd log` writes one.", path)


class TrendReader:
    def __init__(self, recent: RecentTrend, history: Path | None) -> None:
        self._recent: Final = recent
        self._history: Final = history
        # However many pages ask, the file is read once at a time, and seldom.
        self._reading: Final = asyncio.Lock()
        self._read: dict[int, tuple[float, Trend]] = {}

    async def read(self, quantity: str, span_s: int) -> dict[str, Any]:
        now_s = time.time()
        points = self._recent.points(quantity, span_s, now_s)
        since_s, until_s = now_s - span_s, points[0].start_s if points else now_s
        problem = None
        if self._history is not None and until_s > since_s:
            try:
                trend = await self._read_history(self._history, span_s, since_s, until_s)
                points[:0] = _points(trend, quantity, since_s, until_s)
            except HarmonicdError as error:
                problem = str(error)
        return {
            "since_s": since_s,
            "until_s": now_s,
            "step_s": STEP_S_BY_SPAN_S[span_s],
            "has_history": self._history is not None,
            "problem": problem,
            "points": [
                point._asdict() | {"values": list(point.values.items())} for point in points
            ],
        }

    async def _read_history(self, path: Path, span_s: int, since_s: float, until_s: float) -> Trend:
        async with self._reading:
            read_at = self._read[span_s][0] if span_s in self._read else -math.inf
            if time.monotonic() - read_at > _REREAD_AFTER_S:
                steps = span_s // STEP_S_BY_SPAN_S[span_s] + 1
                trend = await asyncio.to_thread(read_trend, path, since_s, until_s, steps)
                self._read[span_s] = (time.monotonic(), trend)
            return self._read[span_s][1]


def _points(trend: Trend, quantity: str, since_s: float, until_s: float) -> list[Point]:
    if quantity == "frequency_hz":
        series = {"": trend.frequency_hz}
    else:
        parts = trend.power if TRENDED[quantity].scope == "phase" else trend.channels
        series = {name: part[quantity] for name, part in parts.items() if quantity in part}
    return [
        Point(
            start_s,
            min(start_s + trend.step_s, until_s),
            trend.windows[i],
            trend.flagged_windows[i],
            {name: (s.min[i], s.mean[i], s.max[i]) for name, s in series.items()},
        )
        for i, start_s in enumerate(trend.time_s)
        if since_s - trend.step_s < start_s < until_s
    ]
