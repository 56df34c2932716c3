"""Reads one quantity over time from a history, whether that is a file or in memory."""

import math
import sqlite3
from datetime import datetime
from itertools import groupby
from operator import itemgetter
from typing import Final, NamedTuple

from harmonicd.client import Aggregate, Flicker
from harmonicd.client.records import length_s
from harmonicd.quantities import TRENDED

from .export import min_and_max, stored_message
from .schema import FLAGGED_SERIES, TIME_SERIES, TREND_WIDTHS_S

# For each flicker quantity: the topic of its records, their length in seconds, and the field.
_FLICKER: Final = {
    "pinst": ("flicker/10min", 600, "pinst_max"),
    "pst": ("flicker/10min", 600, "pst"),
    "plt": ("flicker/2h", 7200, "plt"),
}
TREND_QUANTITIES: Final = (*TRENDED, *_FLICKER)
_SUMS: Final = """
SELECT (start_s - :origin) / :step AS step, channel, quantity,
    sum(count), sum(total), min(low), max(high)
FROM trend CROSS JOIN series ON id = series
WHERE width_s = :width AND start_s BETWEEN :origin AND :last
    AND +series IN (SELECT id FROM series WHERE quantity IN (:quantity, :flagged, :time))
GROUP BY step, series ORDER BY step, series
"""


class Point(NamedTuple):
    """One quantity over one step of time. Times are in seconds since 1970 (UTC)."""

    start_s: float
    end_s: float
    windows: int
    flagged_windows: int
    """Flagged windows are counted here, and are included in the values, as in an aggregate."""
    values: dict[str, tuple[float, float, float]]
    """The minimum, mean and maximum, for each channel or phase that had a value."""


class Trend(NamedTuple):
    """The points of a period. A step in which nothing was measured has no point."""

    step_s: int
    points: list[Point]


def read_trend(
    database: sqlite3.Connection,
    quantity: str,
    since_s: float,
    until_s: float,
    max_points: int = 360,
    width_s: int | None = None,
) -> Trend:
    """Read one of `TREND_QUANTITIES`. The first and last points may reach outside the period.

    For a file, the step is chosen to give at most `max_points`, so the cost does not grow with the
    period. For a history in memory, give the width of the sums to read, which is then the step.
    """
    # A file has Pinst only in its flicker records. A history in memory has it for each window.
    if quantity in _FLICKER and not (quantity == "pinst" and width_s):
        return _flicker_trend(database, quantity, since_s, until_s)
    first_s, last_s = math.floor(since_s), math.ceil(until_s) - 1
    if width_s:
        step_s, origin_s = width_s, first_s - first_s % width_s
    else:
        finest = "trend WHERE width_s = ? AND start_s BETWEEN ? AND ?"
        bounds = TREND_WIDTHS_S[0], first_s - first_s % TREND_WIDTHS_S[0], last_s
        first_s, last_s = min_and_max(database, "start_s", finest, bounds)
        width_s, step_s, origin_s = _steps(first_s, last_s, max_points)
    span = {"origin": origin_s, "last": last_s, "step": step_s, "width": width_s}
    series = {"quantity": quantity, "flagged": FLAGGED_SERIES, "time": TIME_SERIES}
    points = []
    for step, rows in groupby(database.execute(_SUMS, span | series).fetchall(), itemgetter(0)):
        start_s = origin_s + step * step_s
        times_s, windows, values = (start_s, start_s + step_s), (0, 0), {}
        for _, channel, name, count, total, low, high in rows:
            if name == TIME_SERIES:
                times_s = low, high
            elif name == FLAGGED_SERIES:
                windows = count, round(total)
            elif name == "pinst":  # Only its maximum is of interest, as in a flicker record.
                values[channel] = high, high, high
            else:
                values[channel] = low, (total / count) ** (1 / TRENDED[name].exponent), high
        points.append(Point(*times_s, *windows, values))
    return Trend(step_s, points)


def _flicker_trend(
    database: sqlite3.Connection, quantity: str, since_s: float, until_s: float
) -> Trend:
    """One point for each flicker record. A partial interval counts as flagged."""
    topic, step_s, field = _FLICKER[quantity]
    query = (
        "SELECT time_us, topic, json_zlib FROM records"
        " WHERE topic = ? AND time_us >= ? AND time_us < ? ORDER BY time_us, id"
    )
    points = []
    for row in database.execute(query, (topic, (since_s - step_s) * 1e6, until_s * 1e6)).fetchall():
        if isinstance(record := stored_message(*row).decode(), Flicker) and record.time:
            start_s = datetime.fromisoformat(record.time).timestamp()
            levels = {name: getattr(channel, field) for name, channel in record.channels.items()}
            values = {name: (x, x, x) for name, x in levels.items() if x is not None}
            flagged = bool(record.flags or record.partial)
            points.append(Point(start_s, start_s + length_s(record), 0, flagged, values))
    return Trend(step_s, points)


def _steps(first_s: int, last_s: int, max_points: int) -> tuple[int, int, int]:
    """The width of the sums to read, the step (a multiple of it), and the first step's start."""
    least_s = (last_s - first_s) / max_points
    width_s = max((w for w in TREND_WIDTHS_S if w <= least_s), default=TREND_WIDTHS_S[0])
    origin_s = first_s - first_s % width_s
    return width_s, max(1, (last_s - origin_s) // (width_s * max_points) + 1) * width_s, origin_s


def read_units(database: sqlite3.Connection, until_s: float) -> dict[str, str]:
    """Each channel's unit, from the last aggregate before `until_s`."""
    query = (
        "SELECT time_us, topic, json_zlib FROM records"
        " WHERE time_us <= ? AND +topic LIKE 'aggregate/%' ORDER BY time_us DESC LIMIT 1"
    )
    row = database.execute(query, (until_s * 1e6,)).fetchone()
    if row and isinstance(record := stored_message(*row).decode(), Aggregate):
        return {name: channel.unit for name, channel in record.channels.items()}
    return {}
