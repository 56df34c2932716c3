"""EN 50160 and IEEE 519: one test of a supply over weeks, whose limits are a file."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Final

from msgspec.structs import replace

from harmonicd.client import Aggregate, Flicker, VoltageEvent, Window
from harmonicd.errors import require
from harmonicd.storage.history.condensed import Condensed, condense, start_us
from harmonicd.storage.times import parse_time

from ..formatting import period
from ..options import Flag, Options
from ..survey.events import count_events
from ..survey.findings import Calendar, Findings
from ..survey.omissions import main_omissions, not_assessed, why_no_interval
from ..survey.supply_limits import SupplyLimits, built_in
from ..survey.survey import SLACK_US, WEEK_US, Survey
from ..verdict import Check, SurveyResult, Verdict
from .emission_options import NOMINAL_VOLTAGE
from .standard import Examined, Outcome, Standard, StandardTest

_LEVEL_WITHIN: Final = 0.25  # Of the nominal voltage. Another system's is further off.
# A current is taken for noise if it stays under so many amperes, or this share of the demand.
_DEAD_A, _DEAD_SHARE = 0.005, 0.002
_NEVER_ASSESSED: Final = {"en50160": ("mains signalling",), "ieee519": ("DC",)}
_DEMANDS: Final = {
    "15min": "the highest 15 min mean of the fundamental in the data",
    "10min": "the highest 10 min value of the fundamental in the data, which hold no finer ones",
    "less": "the mean of the fundamental over the data, which hold no whole 15 min",
}


def _table(options: Options) -> SupplyLimits:
    return options.supply_limits or built_in(options.standard or "")


class SupplyTest(StandardTest):
    def __init__(self, editions: dict[str, str], options: Options) -> None:
        self._options: Final = options
        self._table: Final = _table(options)
        self._edition: Final = options.standard_edition or next(iter(editions))
        self._survey: Final = Survey(options, self._table, self._edition)
        self._rate_hz: float | None = None
        self._clock = True

    def feed(self, item: object) -> None:
        survey = self._survey
        if isinstance(item, Window | Flicker | VoltageEvent):
            self._rate_hz = item.sample_rate_hz
        if isinstance(item, Aggregate | Flicker | VoltageEvent) and item.time is None:
            self._clock = False
            require(
                not (self._options.since or self._options.until),
                "--since and --until need a clock, and this input has none; leave them out",
            )
        if isinstance(item, VoltageEvent):
            survey.events.add(item, start_us(item))
        elif isinstance(item, Aggregate | Flicker):
            item = condense(item, start_us(item, self._rate_hz))
        if isinstance(item, Condensed):
            survey.add(item)
            self.observed_s = max(0.0, (survey.end_us - (survey.start_us or 0)) / 1e6)
            # Live, the intervals that end with the period come just after it.
            self.done = survey.until_us is not None and survey.newest_us > survey.until_us + (
                0 if self._options.live else SLACK_US
            )

    def examine(self, blank: Verdict) -> Examined:
        return Examined(blank, {})

    def conclude(self, blank: Verdict, recorded_s: float) -> Outcome:
        options, survey = self._options, self._survey
        survey.finish()
        if survey.site is None or survey.start_us is None:
            reason = "The period holds no aggregate of mains. Check --since and --until."
            if survey.rows:
                why = why_no_interval(survey, Calendar(self._clock))
                reason = f"No interval of the period is valid. {why}"
            return Outcome(replace(blank, reasons=[*blank.reasons, reason]))
        site, calendar = survey.site, Calendar(self._clock)
        length_s = (survey.end_us - survey.start_us) / 1e6
        short = length_s * 1e6 < WEEK_US - SLACK_US
        source = next((kind for kind in _DEMANDS if kind in survey.demand_a), None)
        demand_a = options.demand_current_a or survey.demand_a.get(source or "")
        least_a = max(_DEAD_A, _DEAD_SHARE * (demand_a or 0))
        dead = [name for name, highest_a in survey.highest_a.items() if highest_a < least_a]
        if dead and len(dead) == len(survey.highest_a):  # Their noise is not to be judged.
            demand_a = None
        found = Findings(
            survey, demand_a, calendar, short, self._table.allowances_in(self._edition)
        )
        weeks, checks = found.weeks, found.checks
        of_current = any(check.of == "current" and check.value is not None for check in checks)

        obstacles = [*self._obstacles(checks, calendar)]
        invalid = [*blank.reasons, *obstacles]
        if short and not options.waive_duration:
            invalid.append(
                f"The period of {period(length_s)} is shorter than the standard's week. "
                "For a look at less, --waive-duration accepts that."
            )
        failures = sorted((c for c in checks if c.verdict == "fail"), key=_use, reverse=True)
        if not (failures or obstacles):
            invalid += main_omissions(survey, checks, calendar)
        if not (invalid or failures):
            nothing = "A week has no valid value."
            invalid = [
                text
                for week in weeks
                if week.verdict == "invalid"
                for text in week.reasons[:2] or [nothing]
            ]
        cautions = [*self._cautions(short, length_s, of_current)]
        if dead and of_current:
            cautions.append(f"{', '.join(dead)} never carried a current. Check the probe.")
        notes = [*self._notes(weeks[-1].verdict == "incomplete" if weeks else False)]
        if of_current and source and not options.demand_current_a:
            notes.insert(
                0,
                f"The demand current of {demand_a:.4g} A is {_DEMANDS[source]}. The standard's is "
                "the mean of 12 monthly maxima: give that with --demand-current.",
            )
        if step := found.allowance:
            notes.append(
                f"The currents' orders below {step.from_order} stay within 25 % of their limits, "
                f"so the limits of the others were multiplied by {step.times:g}."
            )
        omitted = [*not_assessed(survey, checks)]
        events = survey.events.within(survey.start_us, survey.end_us, site.nominal_v)
        record = replace(
            blank,
            verdict="invalid" if invalid else "fail" if failures else "pass",
            reasons=invalid or [check.text for check in failures],
            notes=cautions + notes,
            cautions=cautions,
            unchecked=[*dict.fromkeys(filter(None, self._unchecked(found, of_current)))],
            unassessed=[*dict.fromkeys(name for name, _ in omitted), *self._never_assessed()],
            table=self._table.title,
            time=calendar.stamp(survey.start_us),
            observation_s=length_s,
            observation=replace(blank.observation, kind="week by week", skip_s=0.0),
            checks=checks,
            survey=SurveyResult(
                start=calendar.stamp(survey.start_us),
                end=calendar.stamp(survey.end_us),
                duration_waived=short and options.waive_duration,
                nominal_voltage_v=site.nominal_v,
                nominal_frequency_hz=site.nominal_hz,
                demand_current_a=demand_a if of_current else None,
                isc_il=options.isc_il,
                weeks=weeks,
                coverage_percent=found.coverage_percent,
                left_out=dict(+survey.left_out),
                not_assessed=[*(text for _, text in omitted), *self._table.not_assessed],
                events=count_events(events) if survey.old_rows < survey.rows.total() else None,
            ),
        )
        return Outcome(record, survey=survey)

    def _obstacles(self, checks: list[Check], calendar: Calendar) -> Iterator[str]:
        survey, site = self._survey, self._survey.site
        assert site is not None
        if site.voltages and abs(survey.level_v / site.nominal_v - 1) > _LEVEL_WITHIN:
            yield (
                f"The voltage is about {survey.level_v:.4g} V, and the limits would be those of "
                f"{site.nominal_v:.6g} V. Check its scale, or give --nominal-voltage."
            )
        elif not survey.rules:
            yield f"The table has no limits for {site.line_v / 1000:g} kV. Give some with --limits."
        elif all(check.verdict == "not_checked" for check in checks):
            yield f"Nothing could be assessed. {why_no_interval(survey, calendar)}"

    def _never_assessed(self) -> tuple[str, ...]:
        """The table's own list, for the headline. That takes none of the user's text."""
        if self._options.supply_limits:
            return ("what the limits file lists",) if self._table.not_assessed else ()
        return _NEVER_ASSESSED[self._options.standard or ""]

    def _cautions(self, short: bool, length_s: float, of_current: bool) -> Iterator[str]:
        if short and self._options.waive_duration:
            yield f"The standard's week was waived: this result is of {period(length_s)} only."
        if (
            of_current
            and self._options.isc_il is None
            and any(limit.isc_il != (0, math.inf) for limit in self._table.limit)
        ):
            yield "Without --isc-il, the currents were held to the strictest limits."

    def _notes(self, incomplete: bool) -> Iterator[str]:
        survey = self._survey
        if self._options.supply_limits:
            yield f'The limits are the user\'s own: "{self._table.title}".'
        yield from self._table.notes
        if incomplete:
            yield "The time after the last whole week can fail, but is too short to pass."
        totals = [rule.limit.total_to_order for rule in survey.rules if rule.limit.total]
        if 0 < survey.top_order < max(totals, default=0):
            yield f"The total distortion ends at order {survey.top_order}, the highest measured."
        if survey.old_rows:
            yield "Some of the history is from before events were measured, and leaves none out."

    def _unchecked(self, found: Findings, of_current: bool) -> Iterator[str]:
        judged = {(c.of, c.quantity) for c in found.checks if c.verdict != "not_checked"}
        yield from self._table.unchecked
        for rule in self._survey.rules:
            if any((rule.limit.of, each.quantity) in judged for each in rule.judged):
                yield rule.limit.unchecked
        if of_current and (factors := self._table.current_factors.get(self._edition)):
            yield factors.unchecked
        if found.allowance:
            yield found.allowance.unchecked


def _use(check: Check) -> float:
    return (check.value or 0) / check.limit


def _topics(options: Options, plots: bool) -> tuple[str, ...]:
    table = _table(options)
    intervals = {each.interval for limit in table.limit for each in table.criteria_of(limit)}
    # The 10 s values show how long an event lasts whose end was never told.
    return tuple(
        f"{'flicker' if interval == '2h' else 'aggregate'}/{interval}"
        for interval in sorted(intervals | {"10s", "10min"})
    )


def _check(options: Options) -> None:
    require(
        options.limits is None,
        f'the limits file is for equipment; one for {options.standard} says kind = "supply"',
    )
    require(options.skip_s in (0, Options.skip_s), "--skip does not apply to a supply; use --since")
    require(
        not (options.until and options.duration_s), "--until and --duration both end it; give one"
    )
    require(
        not (options.since and options.until) or options.since < options.until,
        "--since must be before --until",
    )


def _time(text: str, end: bool = False) -> datetime:
    return parse_time(text, datetime.now(UTC), end=end)


_PERIOD: Final = (
    NOMINAL_VOLTAGE,
    Flag("--since", "since", "TIME", "The period's start, written as for export.", parse=_time),
    Flag("--until", "until", "TIME", "The period's end.", parse=lambda text: _time(text, True)),
    Flag(
        "--waive-duration", "waive_duration", None, "Accept less than a week. The verdict says so."
    ),
)
_SITE: Final = (
    Flag("--isc-il", "isc_il", "N", "IEEE 519: the short-circuit ratio.  [default: under 20]"),
    Flag(
        "--demand-current",
        "demand_current_a",
        "A",
        "IEEE 519: the demand current IL.  [default: the highest 15 min demand in the data]",
    ),
)


def _standard(name: str, title: str, flags: tuple[Flag, ...], editions: dict[str, str]) -> Standard:
    return Standard(
        *(name, title, partial(SupplyTest, editions), flags, _check, _topics, editions),
        subject="Quality of the supply",
        report="supply",
        live_s=lambda options: None if options.until else WEEK_US / 1e6,
        takes_limits=True,
        of_supply=True,
    )


EN_50160: Final = _standard("en50160", "EN 50160", _PERIOD, {"2022": ":2022", "2010": ":2010"})
IEEE_519: Final = _standard(
    "ieee519", "IEEE 519", _PERIOD + _SITE, {"2022": "-2022", "2014": "-2014"}
)
