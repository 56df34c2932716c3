"""Collects the rows of a period, and ranks them day by day, so that memory does not grow."""

import math
from collections import Counter, defaultdict
from typing import Final, NamedTuple

import numpy as np

from harmonicd.client import VoltageEvent
from harmonicd.common.formatting import duration
from harmonicd.common.time_slots import SlotExtremes, TimeSlots
from harmonicd.diagnostics import HarmonicdError, Setting
from harmonicd.quantities import nearest_system_hz
from harmonicd.storage.history.condensed import LEAST_SPAN, LENGTHS_S, Condensed, Mark, join
from harmonicd.storage.times import microseconds, moment, now_us

from ..core.mains import rated_mains
from ..core.verdict import carrier_name
from .events import EventLog, TransientCount
from .options import SupplyOptions
from .ranking import DAY_US
from .rules import Rule, Site, Span, distortion
from .supply_limits import TOP_ORDER, Limit

WEEK_US: Final = 7 * DAY_US
SLACK_US: Final = 601_000_000
"""A period may be short by this much, since the last 10 min are logged only when they end."""
_SECOND_US: Final = 1_000_000
_LATE_US: Final = 3 * 3600 * _SECOND_US  # A day stays open this long, since a Plt comes 2 h late.
_LOGGING_DELAY_US: Final = 12 * _SECOND_US  # An interval of 10 s, and the logger's delay.
_MAX_REJECTED: Final = 10
_MAX_WEEKS: Final = 530
_MAX_CARRIERS: Final = 32
_EVENTS: Final = {Mark.DIP: "a dip", Mark.SWELL: "a swell", Mark.INTERRUPTION: "an interruption"}
_DEMAND_S: Final = 900
# When this many pieces of one interval are waiting, they are joined to save memory.
_MAX_PARTS: Final = 2000
_Days = dict[str, list[tuple[Condensed | None, int]]]
"""By interval, each day's valid rows and the number of rows that events excluded."""


def _snapped(time_us: np.ndarray, length_s: int) -> np.ndarray:
    """Round to the clock tick: an interval begins with the first window after its tick."""
    off_us = (time_us + _SECOND_US // 2) % (length_s * _SECOND_US) - _SECOND_US // 2
    return np.asarray(np.where(off_us < _SECOND_US // 2, time_us - off_us, time_us))


class Calendar(NamedTuple):
    """Formats times. Without a clock they count from the first sample."""

    clock: bool

    def stamp(self, time_us: int) -> str | None:
        return f"{moment(time_us):%Y-%m-%dT%H:%M:%SZ}" if self.clock else None

    def minute(self, time_us: int) -> str:
        return f"{moment(time_us):%Y-%m-%d %H:%M} UTC" if self.clock else duration(time_us / 1e6)

    def day(self, time_us: int) -> str:
        return f"{moment(time_us):%A %Y-%m-%d}" if self.clock else f"day {time_us // DAY_US + 1}"


def _new_trend() -> SlotExtremes:
    return SlotExtremes(TimeSlots(1024, slot_s=600))


class Survey:
    """Takes the rows of a period, and gives the valid ones of each day and week to the rules."""

    def __init__(self, options: SupplyOptions) -> None:
        self.options: Final = options
        self.start_us = microseconds(options.since) if options.since else None
        self.until_us = microseconds(options.until) if options.until else None
        self.end_us = self.newest_us = -(2**62)
        self.calendar = Calendar(clock=True)
        self.events: Final = EventLog()
        self.transients: Final = TransientCount()
        self.site: Site | None = None
        self.level_v = math.nan
        self.limits: list[Limit] = []
        """Those that apply to the site."""
        self.rules: list[Rule] = []
        self.carriers_hz: tuple[float, ...] = ()
        """The carriers of mains signalling that any row has."""
        self._ruled_carriers = 0
        self.weeks: Final[list[Span]] = []
        self.rows: Final = Counter[str]()
        """The number of rows by interval. The next two count the valid and the excluded ones."""
        self.valid: Final = Counter[str]()
        self.left_out: Final = Counter[str]()
        self.rejected: Final[dict[int, str]] = {}
        """The first intervals of 10 min that do not count: by start time, the cause."""
        self._latest_us: Final[dict[str, int]] = {}
        """By interval, the end of the last one."""
        self.old_rows = self.top_order = 0
        self.demand_a: Final[dict[str, float]] = {}
        """The highest demand current, by the kind of value that it comes from."""
        self.highest_a: Final[dict[str, float]] = {}
        """By current, its highest fundamental."""
        self.trends: Final[defaultdict[tuple[str, int], SlotExtremes]] = defaultdict(_new_trend)
        self._names: tuple[tuple[str, ...], tuple[str, ...]] | None = None
        self._waiting: Final[defaultdict[str, list[Condensed]]] = defaultdict(list)
        self._unjoined: Final = Counter[str]()
        self._week: Final[_Days] = defaultdict(list)
        self.days = 0

    @property
    def short(self) -> bool:
        """Whether the period is shorter than a week."""
        return self.end_us - (self.start_us or 0) < WEEK_US - SLACK_US

    def add(self, series: Condensed) -> None:
        if series.interval != "3s":
            series = series._replace(time_us=_snapped(series.time_us, LENGTHS_S[series.interval]))
        if series.interval != "2h":
            self._names = self._names or (series.voltages, series.currents)
        self.carriers_hz = tuple(dict.fromkeys(self.carriers_hz + series.carriers_hz))
        if len(self.carriers_hz) > _MAX_CARRIERS:
            problem = f"the period has over {_MAX_CARRIERS} carriers; choose a shorter one with "
            raise HarmonicdError(problem, Setting("since"), " and ", Setting("until"))
        if self.start_us is None:
            self.start_us = int(_snapped(series.time_us[0], 10))
        if target_s := self.options.target_s:
            self.until_us = self.until_us or self.start_us + round(target_s * _SECOND_US)
        self.newest_us = max(self.newest_us, int(series.time_us[-1]))
        last_us = int(series.time_us[-1]) + round(float(series.duration_s[-1]) * _SECOND_US)
        self._latest_us[series.interval] = max(self._latest_us.get(series.interval, 0), last_us)
        self.end_us = max(self.end_us, last_us if series.interval != "2h" else self.end_us)
        if (self.until_us or self.end_us) - self.start_us >= _MAX_WEEKS * WEEK_US:
            problem = "the period is over ten years long; choose a shorter one with "
            raise HarmonicdError(problem, Setting("since"), " and ", Setting("until"))
        parts = self._waiting[series.interval]
        parts.append(series)
        self._unjoined[series.interval] += 1
        if self._unjoined[series.interval] >= _MAX_PARTS:
            parts[-_MAX_PARTS:], self._unjoined[series.interval] = (
                [self._join(parts[-_MAX_PARTS:])],
                0,
            )
        while self._day_us(1) + _LATE_US < min(self.newest_us, self.until_us or self.newest_us):
            self._close_day(None)

    def add_event(self, event: VoltageEvent, time_us: int) -> None:
        """Transients are only counted. An inrush is the load's doing, and is ignored."""
        if "misaligned" in event.flags:  # The samples may be those of another channel.
            return
        self.events.add(event, time_us)
        since, until_us = self.options.since, self.until_us or 2**62
        in_period = time_us < until_us and not (since and time_us < microseconds(since))
        if event.kind == "transient" and in_period:
            self.transients.add(event)

    def finish(self) -> None:
        if self.start_us is None or self._names is None:
            return
        # A live test of a replay may end before `until_us`. And an interval that has not ended
        # yet, or has not reached the history yet, does not count as missing.
        due_us = min(self.until_us or 0, now_us()) - _LOGGING_DELAY_US
        overdue = self.end_us < due_us and not self.options.live
        if self.until_us and (self.until_us < self.end_us or overdue):
            self.end_us = self.until_us
        while self._day_us(0) < self.end_us:
            self._close_day(self.end_us)

    def _day_us(self, ahead: int) -> int:
        return (self.start_us or 0) + (self.days + ahead) * DAY_US

    def _with_first_channels(self, series: Condensed) -> Condensed:
        """The rows with the survey's first channels. A channel that a later run lacks is NaN."""
        voltages, currents = self._names or series[1:3]
        currents = () if series.interval == "2h" else currents
        if series[1:3] == (voltages, currents):
            return series
        present = series.voltages + series.currents
        shape = len(series.marks), len(voltages + currents), series.levels.shape[2]
        levels = np.full(shape, np.nan, np.float32)
        for row, name in enumerate(voltages + currents):
            if name in present:
                levels[:, row] = series.levels[:, present.index(name)]
        return series._replace(voltages=voltages, currents=currents, levels=levels)

    def _with_all_carriers(self, series: Condensed) -> Condensed:
        """The rows with the survey's carriers. One that they lack is NaN."""
        if series.carriers_hz == self.carriers_hz:
            return series
        width = series.levels.shape[2] - len(series.carriers_hz)
        shape = *series.levels.shape[:2], width + len(self.carriers_hz)
        levels = np.full(shape, np.nan, np.float32)
        levels[..., :width] = series.levels[..., :width]
        for column, carrier_hz in enumerate(self.carriers_hz, width):
            levels[:, : len(series.voltages), column] = series.signalling(carrier_hz)
        return series._replace(levels=levels, carriers_hz=self.carriers_hz)

    def _join(self, parts: list[Condensed]) -> Condensed:
        return join([self._with_all_carriers(self._with_first_channels(part)) for part in parts])

    def _pop_day(self, interval: str, start_us: int, end_us: int) -> Condensed | None:
        if not (parts := self._waiting.pop(interval, None)):
            return None
        rows, self._unjoined[interval] = self._join(parts), 0
        parts.clear()  # A day of them is large.
        if (later := rows.time_us >= end_us).any():
            self._waiting[interval] = [rows.select(later)]
        ends_us = rows.time_us + rows.duration_s.astype(float) * _SECOND_US
        in_period = ends_us < (self.until_us or 2**62) + _SECOND_US
        chosen = np.flatnonzero(~later & (rows.time_us >= start_us) & in_period)
        chosen = chosen[np.argsort(rows.time_us[chosen], kind="stable")]
        if not len(chosen):
            return None
        is_range = (np.diff(chosen) == 1).all()  # A slice needs no copy.
        return rows.select(slice(chosen[0], chosen[-1] + 1) if is_range else chosen)

    def _close_day(self, end_us: int | None) -> None:
        start_us, next_us = self._day_us(0), self._day_us(1)
        taken = {name: self._pop_day(name, start_us, next_us) for name in LENGTHS_S}
        day = {name: rows for name, rows in taken.items() if rows is not None}
        if day:
            self.events.extend_ongoing(next(iter(day.values())))
        valid_rows = {name: self._valid_rows(rows, start_us) for name, rows in day.items()}
        if "10min" in day:
            # An early history has no flicker. Its intervals of 2 h do not count as missing.
            old_us = day["10min"].time_us[day["10min"].marks & Mark.OLD > 0]
            rows, left_out = valid_rows.get("2h", (None, 0))
            valid_rows["2h"] = rows, left_out + len(np.unique(old_us // 7_200_000_000))
        self.days += 1
        self._add_signalling_rules()
        self._judge("day", start_us, end_us, {n: [pair] for n, pair in valid_rows.items()})
        for name in valid_rows.keys() - {"3s"}:
            self._week[name].append(valid_rows[name])
        if self.days % 7 == 0 or (end_us is not None and next_us >= end_us):
            week_us = start_us - (self.days - 1) % 7 * DAY_US
            self.weeks.append(self._judge("week", week_us, end_us, self._week))
            self._week.clear()
        self.events.forget_before(next_us - 60 * _SECOND_US)

    def _valid_rows(self, rows: Condensed, day_us: int) -> tuple[Condensed | None, int]:
        """The valid rows, and the number of rows that events excluded."""
        left_out, usable = self.events.left_out(rows), rows.marks & Mark.UNSOUND == 0
        self.rows[rows.interval] += len(left_out)
        self.left_out[rows.interval] += int(left_out.sum())
        self.old_rows += int(np.count_nonzero(rows.marks & Mark.OLD))
        if rows.interval in ("3s", "10min") and rows.currents and usable.any():
            self._add_demand(rows, usable, day_us)
        if rows.interval == "10min":
            self._note_rejected(rows, left_out, usable)
        valid = rows if usable.all() and not left_out.any() else rows.select(usable & ~left_out)
        self.valid[rows.interval] += len(valid.marks)
        if len(valid.marks) and rows.interval != "2h":
            self.site = self.site or self._find_site(valid)
        self._add_trends(valid)
        return valid, int(left_out.sum())

    def _note_rejected(self, rows: Condensed, left_out: np.ndarray, usable: np.ndarray) -> None:
        for row in np.flatnonzero(left_out | ~usable)[: max(0, _MAX_REJECTED - len(self.rejected))]:
            kinds = [name for mark, name in _EVENTS.items() if rows.marks[row] & mark]
            if left_out[row]:
                cause = f"they hold {' and '.join(kinds)}"
            elif rows.duration_s[row] < LEAST_SPAN * LENGTHS_S["10min"]:
                cause = f"only {rows.duration_s[row]:.0f} s of them were measured"
            else:
                cause = "too many of their windows are flagged"
            self.rejected[int(rows.time_us[row])] = cause

    def _find_site(self, rows: Condensed) -> Site:
        """Find the nominal values from the first valid rows, and make the rules for them."""
        mains = rated_mains(self.options.nominal_voltage_v, three_phase=True, three_wire=False)
        given_v = self.options.nominal_voltage_v or mains.phase_v
        levels = rows.levels[:, : len(rows.voltages), 0].max(axis=1, initial=0)
        self.level_v = float(np.median(np.nan_to_num(levels)))
        line_v = mains.line_v if len(rows.voltages) > 1 else given_v
        choices_v = mains.phase_v, line_v
        nominal_v = min(choices_v, key=lambda volts: abs(math.log(volts / (self.level_v or volts))))
        hz = nearest_system_hz(float(np.median(np.nan_to_num(rows.system[:, 0]))))
        site = Site(rows.voltages, rows.currents, nominal_v, line_v, hz)
        table, edition = self.options.table, self.options.edition or ""
        self.limits = table.applying(line_v, self.options.isc_il or 0, edition)
        self.rules = [
            Rule(table, limit, criterion, site, edition)
            for limit in self.limits
            for criterion in table.criteria_of(limit)
            if limit.quantity != "signalling"
        ]
        return site

    def _add_signalling_rules(self) -> None:
        """Make the rules for the new carriers. One may appear on any day."""
        if self.site is None:
            return
        table, edition = self.options.table, self.options.edition or ""
        self.rules += [
            Rule(table, limit, criterion, self.site, edition, carrier_hz)
            for carrier_hz in self.carriers_hz[self._ruled_carriers :]
            for limit in self.limits
            for criterion in table.criteria_of(limit)
            if limit.quantity == "signalling" and limit.at(carrier_hz)
        ]
        self._ruled_carriers = len(self.carriers_hz)

    def _add_demand(self, rows: Condensed, usable: np.ndarray, day_us: int) -> None:
        """The mean fundamental of each quarter of an hour, in the phase where it is highest."""
        currents_a = np.nan_to_num(rows.levels[usable, len(rows.voltages) :, 1])
        for name, highest_a in zip(rows.currents, currents_a.max(axis=0).tolist(), strict=True):
            self.highest_a[name] = max(self.highest_a.get(name, 0.0), highest_a)
        kind = "10min"
        if rows.interval == "3s":
            quarters = (rows.time_us[usable] - day_us) // (_DEMAND_S * _SECOND_US)
            _, firsts, counts = np.unique(quarters, return_index=True, return_counts=True)
            means_a = np.add.reduceat(currents_a, firsts, dtype=float).max(axis=1) / counts
            whole = counts * 3 >= 0.9 * _DEMAND_S
            kind, whole = ("15min", whole) if whole.any() else ("less", counts == counts.max())
            currents_a = means_a[whole]
        self.demand_a[kind] = max(self.demand_a.get(kind, 0.0), float(currents_a.max()))

    def _add_trends(self, rows: Condensed) -> None:
        count, columns = len(rows.voltages), {}
        if rows.interval == "10s":
            columns = {"frequency": rows.system[:, :1]}
        elif rows.interval == "2h":
            columns = {"plt": rows.levels[..., 0]}
        elif rows.interval == "10min":
            totals = distortion(rows.levels, TOP_ORDER)
            with np.errstate(all="ignore"):
                thd = 100 * totals[:, :count] / rows.levels[:, :count, 1]
            columns = {"voltage": rows.levels[:, :count, 0], "thd": thd, "tdd": totals[:, count:]}
            columns["unbalance"] = rows.system[:, 1:]
        elif self.site:
            percent = 100 / self.site.nominal_v
            columns = {carrier_name(hz): rows.signalling(hz) * percent for hz in rows.carriers_hz}
        if rows.interval in ("3s", "10min") and len(rows.marks):
            known = np.flatnonzero(np.isfinite(rows.levels[0, :, : TOP_ORDER + 1]).any(axis=0))
            self.top_order = max(self.top_order, int(known.max(initial=0)))
        times_s = (rows.time_us - (self.start_us or 0)) / _SECOND_US
        # A Plt is drawn over all of its 2 h.
        spread_s = np.arange(0, LENGTHS_S[rows.interval], 600)
        for name, table in columns.items():
            for row, values in enumerate(np.repeat(table, len(spread_s), axis=0).T):
                self.trends[name, row].add(np.add.outer(times_s, spread_s).ravel(), values, values)

    def _judge(self, period: str, start_us: int, last_us: int | None, parts: _Days) -> Span:
        """Give one day or week to the rules."""
        end_us = start_us + (DAY_US if period == "day" else WEEK_US)
        cut = last_us is not None and last_us < end_us
        remainder = cut and (last_us or 0) < end_us - SLACK_US and start_us != self.start_us
        span = Span(start_us, min(end_us, last_us or end_us), remainder)
        for interval in {rule.criterion.interval for rule in self.rules}:
            days = parts.get(interval, [])
            held = [rows for rows, _ in days if rows is not None]
            rows = (
                held[0] if len(held) == 1 else self._join(held) if held else self._no_rows(interval)
            )
            reach_us = end_us if remainder else span.end_us
            last = last_us is not None and reach_us >= last_us
            until_us = self._expected_until_us(interval, reach_us, last)
            expected = _expected(rows, start_us, until_us, last)
            for rule in self.rules:
                if (rule.criterion.interval, rule.criterion.period) == (interval, period):
                    is_part = rule.carrier_hz and not _has_throughout(parts, rule.carrier_hz)
                    own_span = span._replace(remainder=True) if is_part else span
                    rule.add(own_span, rows, expected - sum(left_out for _, left_out in days))
        return span

    def _expected_until_us(self, interval: str, end_us: int, last: bool) -> int:
        """An interval that ends with the data may still be on its way, so it is not expected."""
        at_the_end = last and end_us > max(self._latest_us.values()) - _SECOND_US
        came = self._latest_us.get(interval, 0) > end_us - 2 * _SECOND_US
        return end_us - 3 * _SECOND_US if at_the_end and not came else end_us

    def _no_rows(self, interval: str) -> Condensed:
        voltages, currents = self._names or ((), ())
        levels = np.empty((0, len(voltages + currents), TOP_ORDER + 1), np.float32)
        columns = np.empty(0, np.int64), np.empty(0, np.float32), np.empty(0, np.uint8)
        system = np.empty((0, 2), np.float32)
        return Condensed(interval, voltages, currents, *columns, system, levels)


def _has_throughout(parts: _Days, carrier_hz: float) -> bool:
    """Whether a carrier was measured whenever anything was."""
    held = (rows for rows, _ in parts.get("10s", []) if rows is not None)
    return all(np.isfinite(rows.signalling(carrier_hz)).any(axis=1).all() for rows in held)


def _expected(rows: Condensed, start_us: int, end_us: int, last: bool) -> int:
    """The number of whole intervals that begin in a span. Those of 3 s count mains cycles."""
    if rows.interval == "3s":
        mean_s = float(rows.duration_s.mean(dtype=float)) if len(rows.marks) else 3.0
        return max(0, int((end_us - start_us) / _SECOND_US / mean_s) - 1)
    length_us = LENGTHS_S[rows.interval] * _SECOND_US
    ticks = (end_us + _SECOND_US) // length_us if last else -(-end_us // length_us)
    return max(0, ticks + -start_us // length_us)
