"""The course of the main quantities over any span of a history, from sums kept while logging."""

import sqlite3
from dataclasses import dataclass, field
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Final

from harmonicd.quantities import TRENDED

from ..times import microseconds, moment
from .schema import EARLIEST_US, LATEST_US, TREND_WIDTHS_S, Event, reading

_MOST_EVENTS: Final = 500


@dataclass(frozen=True)
class Series:
    """One quantity, with an entry for each of the trend's times; None where it had no value."""

    mean: list[float | None]
    min: list[float | None]
    max: list[float | None]


@dataclass(frozen=True)
class Trend:
    """Steps of time in which nothing was logged are left out."""

    step_s: int
    time_s: list[int]
    """The start of each step, in seconds since 1970 (UTC)."""
    windows: list[int]
    flagged_windows: list[int]
    """As in an aggregate, flagged windows are among those averaged, and are counted here."""
    frequency_hz: Series
    channels: dict[str, dict[str, Series]] = field(default_factory=dict)
    """By channel, `rms` and `thd_percent`."""
    power: dict[str, dict[str, Series]] = field(default_factory=dict)
    """By phase, `active_w` and `power_factor`."""
    events: list[Event] = field(default_factory=list)
    """The latest 500 of the span, oldest first."""


def read_trend(
    path: str | PathLike[str],
    since: datetime | float | None = None,
    until: datetime | float | None = None,
    max_points: int = 1000,
) -> Trend:
    """At most `max_points` steps, of 5 s or more, between two times, read-only.

    A time is a datetime with a zone, seconds since 1970, or None for the history's own end. The
    first and last steps may reach a little beyond the span. The cost does not grow with the span.
    """
    if max_points < 1:
        raise ValueError("max_points must be at least 1")
    since_us, until_us = _bound_us(since, EARLIEST_US), _bound_us(until, LATEST_US)
    with reading(Path(path)) as database:
        database.execute("BEGIN")
        first_s, last_s = _logged_span(database, since_us // 10**6, (until_us - 1) // 10**6)
        width_s, step_s, origin_s = _steps(first_s, last_s, max_points)
        rows = database.execute(
            "SELECT (start_s - :origin) / :step AS step, series,"
            " sum(count), sum(total), min(low), max(high)"
            " FROM trend WHERE width_s = :width AND start_s BETWEEN :origin AND :last"
            " GROUP BY step, series ORDER BY step",
            {"origin": origin_s, "step": step_s, "width": width_s, "last": last_s},
        ).fetchall()
        names = {row[0]: row[1:] for row in database.execute("SELECT * FROM series")}
        events = database.execute(
            "SELECT time_us, kind, detail, run, count FROM events"
            " WHERE time_us >= ? AND time_us < ? ORDER BY time_us DESC, id DESC LIMIT ?",
            (since_us, until_us, _MOST_EVENTS),
        ).fetchall()

    places = {step: place for place, step in enumerate(dict.fromkeys(row[0] for row in rows))}

    def empty() -> Series:
        return Series([None] * len(places), [None] * len(places), [None] * len(places))

    trend = Trend(
        step_s=step_s,
        time_s=[origin_s + step * step_s for step in places],
        windows=[0] * len(places),
        flagged_windows=[0] * len(places),
        frequency_hz=empty(),
        events=[Event(moment(time_us), *rest) for time_us, *rest in reversed(events)],
    )
    series: dict[int, Series] = {}
    for key in sorted({row[1] for row in rows}):
        channel, quantity = names[key]
        if channel and quantity in TRENDED:
            parts = trend.power if TRENDED[quantity].scope == "phase" else trend.channels
            series[key] = parts.setdefault(channel, {})[quantity] = empty()
        elif quantity == "frequency_hz":
            series[key] = trend.frequency_hz
    for step, key, count, total, low, high in rows:
        place, quantity = places[step], names[key][1]
        if quantity == "flagged":
            trend.windows[place], trend.flagged_windows[place] = count, round(total)
        elif key in series:
            series[key].mean[place] = (total / count) ** (1 / TRENDED[quantity].exponent)
            series[key].min[place], series[key].max[place] = low, high
    return trend


def _bound_us(time: datetime | float | None, default_us: int) -> int:
    if time is None:
        return default_us
    time_us = microseconds(time) if isinstance(time, datetime) else time * 1e6
    return round(min(max(time_us, EARLIEST_US), LATEST_US))


def _logged_span(database: sqlite3.Connection, first_s: int, last_s: int) -> tuple[int, int]:
    """The starts of the first and last of the finest sums in a span; (0, -1) if there are none."""
    finest_s = TREND_WIDTHS_S[0]
    query = "SELECT {}(start_s) FROM trend WHERE width_s = ? AND start_s BETWEEN ? AND ?"
    span = (finest_s, first_s - first_s % finest_s, last_s)
    first, last = (
        database.execute(query.format(end), span).fetchone()[0] for end in ("min", "max")
    )
    return (0, -1) if first is None else (first, last)


def _steps(first_s: int, last_s: int, max_points: int) -> tuple[int, int, int]:
    """The width of the sums to read, the step made of them, and the start of the first step."""
    least_s = (last_s - first_s) / max_points
    width_s = max((w for w in TREND_WIDTHS_S if w <= least_s), default=TREND_WIDTHS_S[0])
    origin_s = first_s - first_s % width_s
    return width_s, max(1, (last_s - origin_s) // (width_s * max_points) + 1) * width_s, origin_s
