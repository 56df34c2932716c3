"""From how each day and week stood to checks, the weeks' verdicts and the coverage."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Final, Literal, NamedTuple

import numpy as np
from msgspec.structs import replace

from harmonicd.common.formatting import duration
from harmonicd.storage.times import moment

from ..core.limits_file import Floats
from ..core.verdict import Check, known, quantity_name
from ..core.verdict_sections import Week
from .ranking import AT_LIMIT, DAY_US, Standing
from .rules import Judged, Rule, Span
from .supply_limits import TOP_ORDER, Allowance
from .survey import SLACK_US, Survey

_Word = Literal["not_checked", "pass", "invalid", "fail"]
_WORDS: Final[tuple[_Word, ...]] = ("not_checked", "pass", "invalid", "fail")
_UNJUDGED, _PASS, _INVALID, _FAIL = range(4)
# A converter gets its allowance only if its lower orders stay under this share of their limits.
_REDUCED: Final = 0.25
_INTERVALS: Final = {"3s": "3 s", "10s": "10 s", "10min": "10 min", "2h": "2 h"}


class Calendar(NamedTuple):
    """Puts times into words. Without a clock they count from the first sample."""

    clock: bool

    def stamp(self, time_us: int) -> str | None:
        return f"{moment(time_us):%Y-%m-%dT%H:%M:%SZ}" if self.clock else None

    def minute(self, time_us: int) -> str:
        return f"{moment(time_us):%Y-%m-%d %H:%M} UTC" if self.clock else duration(time_us / 1e6)

    def day(self, time_us: int) -> str:
        return f"{moment(time_us):%A %Y-%m-%d}" if self.clock else f"day {time_us // DAY_US + 1}"


class WeeklyResults:
    """`demand_a` is what the currents' limits are shares of."""

    def __init__(
        self,
        survey: Survey,
        demand_a: float | None,
        calendar: Calendar,
        short: bool,
        allowances: list[Allowance],
    ) -> None:
        self._survey: Final = survey
        self._calendar: Final = calendar
        self._short: Final = short
        self.checks: Final[list[Check]] = []
        self._weeks: Final[defaultdict[int, dict[Rule, tuple[int, float, str]]]] = defaultdict(dict)
        self.coverage_percent: Final[dict[str, float]] = {}
        """By quantity, the least share of the intervals that no event took out which was valid."""
        self._demand_a: Final = demand_a or np.nan
        self.allowance: Final = self._choose(allowances)
        """The one that the currents needed and were given."""
        for rule in survey.rules:
            if rule.standings:
                self.checks.extend(self._of_rule(rule, self._scales(rule)))

    def _choose(self, allowances: list[Allowance]) -> Allowance | None:
        uses = np.zeros(TOP_ORDER + 1)
        for rule in (rule for rule in self._survey.rules if rule.limit.of == "current"):
            orders = [judged.order or 0 for judged in rule.judged]
            for _, own in rule.standings:
                np.fmax.at(uses, orders, own.use / self._demand_a)
        holding = [
            each
            for each in allowances
            if uses[2 : each.from_order].max(initial=0) <= _REDUCED * AT_LIMIT
            and uses[each.from_order :].max() > AT_LIMIT
        ]
        return max(holding, key=lambda each: each.times, default=None)

    def _times(self, rule: Rule, judged: Judged) -> float:
        """What its limit is multiplied by."""
        step = self.allowance if rule.limit.of == "current" else None
        return step.times if step and (judged.order or 0) >= step.from_order else 1.0

    def _scales(self, rule: Rule) -> Floats:
        """By column, from a standing's values to shares of the limit."""
        times = np.array([self._times(rule, judged) for judged in rule.judged])
        return np.asarray(1 / times / (self._demand_a if rule.limit.of == "current" else 1.0))

    @property
    def weeks(self) -> list[Week]:
        found = []
        for number, span in enumerate(self._survey.weeks):
            own = sorted(self._weeks[number].values(), reverse=True)
            # A week from before the first valid value has had no rule applied to it.
            code = own[0][0] if own else _PASS if span.rest else _INVALID
            if code == _FAIL or not span.rest or span.end_us - span.start_us > SLACK_US:
                word = "incomplete" if span.rest and code != _FAIL else _WORDS[code]
                start, end = (self._calendar.stamp(time_us) for time_us in span[:2])
                reasons = [text for each, _, text in own if each == code > _PASS]
                found.append(Week(start=start, end=end, verdict=word, reasons=reasons))
        return found

    def _codes(self, rule: Rule, scale: Floats) -> np.ndarray:
        """(spans, columns)."""
        valid = np.array([standing.valid for _, standing in rule.standings])
        rows, interval = self._survey.rows, rule.criterion.interval
        # Events may leave a week with no Plt, but not with no voltage.
        excused = self._short or interval == "2h"
        codes = []
        for span, own in rule.standings:
            code = np.where(own.at_worst * scale <= AT_LIMIT, _PASS, _INVALID)
            code = np.where(own.at_best * scale > AT_LIMIT, _FAIL, code)
            nothing = np.where(
                (own.missing > 0) | (not excused and rule.criterion.period == "week"),
                _INVALID,
                _UNJUDGED,
            )
            code = np.where(own.valid > 0, code, nothing)
            codes.append(np.where((code == _INVALID) & span.rest, _UNJUDGED, code))
        # What sound intervals never hold was not measured, and is not missing.
        others_hold = self._survey.sound[interval] > 0
        unmeasured = (valid.sum(axis=0) == 0) & (others_hold or not rows[interval])
        return np.where(unmeasured | np.isnan(scale), _UNJUDGED, codes)

    def _of_rule(self, rule: Rule, scale: Floats) -> Iterator[Check]:
        codes, spans = self._codes(rule, scale), [span for span, _ in rule.standings]
        uses = np.nan_to_num([standing.use * scale for _, standing in rule.standings])
        counted = [own for span, own in rule.standings if not span.rest]
        valid = sum((own.valid for own in counted), np.zeros(len(rule.judged)))
        wanted = np.maximum(1, valid + sum(own.missing for own in counted))
        order = codes + (uses / (1 + uses)) * ~np.array([[span.rest] for span in spans]) * 0.99
        order = np.where(codes == _FAIL, codes + uses / (1 + uses), order)
        for column, judged in enumerate(rule.judged):
            worst = int(order[:, column].argmax())
            check = self._check(rule, column, worst, _WORDS[codes[worst, column]], scale)
            if check.verdict != "not_checked":
                name = (
                    f"{judged.quantity}_current"
                    if check.of == "current" and judged.order
                    else judged.quantity
                )
                coverage = float(100 * valid[column] / wanted[column])
                self.coverage_percent[name] = min(self.coverage_percent.get(name, 100.0), coverage)
            yield check
        self._note_weeks(rule, codes, uses, scale)

    def _note_weeks(self, rule: Rule, codes: np.ndarray, uses: np.ndarray, scale: Floats) -> None:
        starts_us = [week.start_us for week in self._survey.weeks]
        for place, (span, _) in enumerate(rule.standings):
            number = int(np.searchsorted(starts_us, span.start_us, "right")) - 1
            column = int((codes[place] + uses[place] / (1 + uses[place])).argmax())
            code, use = int(codes[place, column]), float(uses[place, column])
            if code == _UNJUDGED or (code == _INVALID and self._survey.weeks[number].rest):
                continue
            found = code, use, self._check(rule, column, place, _WORDS[code], scale).text
            self._weeks[number][rule] = max(self._weeks[number].get(rule, found), found)

    def _check(self, rule: Rule, column: int, place: int, verdict: _Word, scale: Floats) -> Check:
        (span, own), judged, criterion = rule.standings[place], rule.judged[column], rule.criterion
        limit = (rule.limit.low or 0) * criterion.times if own.below[column] else judged.high
        limit *= self._times(rule, judged)
        of_voltage = rule.limit.of == "voltage"
        valid, missing = int(own.valid[column]), int(own.missing[column])
        check = Check(
            phase=judged.phase,
            quantity=judged.quantity,
            order=judged.order,
            of=rule.limit.of,
            value=None
            if verdict == "not_checked"
            else known(own.use[column] * scale[column] * limit),
            limit=limit,
            unit="" if judged.quantity == "plt" else "%",
            verdict=verdict,
            text="",
            interval=criterion.interval,
            period=criterion.period,
            share_percent=criterion.share,
            percentile=criterion.percentile,
            within_percent=100 * int(own.within[column]) / valid if valid and of_voltage else None,
            coverage_percent=100 * valid / (valid + missing) if valid + missing else None,
            since=self._calendar.stamp(span.start_us),
        )
        return replace(check, text=self._text(check, judged, span, own, column))

    def _text(self, check: Check, judged: Judged, span: Span, own: Standing, column: int) -> str:
        name = f"order {judged.order}" if judged.order else quantity_name(judged.quantity)
        subject = f"{judged.phase} {name}".strip()
        values = f"{_INTERVALS[check.interval or '']} values"
        when = f"in the {check.period} from {self._calendar.minute(span.start_us)}"
        brief = self._survey.end_us - (self._survey.start_us or 0) < DAY_US
        when = "in the period" if brief else when
        if check.verdict == "not_checked":
            return f"{subject}: not assessed"
        if check.verdict == "invalid":
            lacking = 100 - (check.coverage_percent or 0)
            text = f"{lacking:.3g} % of the {values} {when} are missing"
            return f"{subject}: {text}, which could change the verdict"
        sign, unit = "+" * (judged.quantity in ("frequency", "voltage")), f" {check.unit}".rstrip()
        value, limit = f"{check.value:{sign}.3f}{unit}", f"{check.limit:{sign}.4g}{unit}"
        worst_us = int(own.worst_us[column])
        if (check.share_percent or check.percentile) == 100:
            text = f"the furthest of the {values} is {value}, at {self._calendar.minute(worst_us)}"
            return f"{subject}: {text}, and the limit is {limit}"
        if check.percentile:
            text = (
                f"the {check.percentile:g}th percentile of the {values} {when} is {value}, "
                f"and the limit is {limit}"
            )
        else:
            text = (
                f"{check.within_percent or 0:.2f} % of the {values} {when} are within the limit of "
                f"{limit}, and {check.share_percent:g} % must be"
            )
        day = f"; most of the excess was on {self._calendar.day(worst_us)}"
        return f"{subject}: {text}{day * (check.verdict == 'fail' and not brief)}"
