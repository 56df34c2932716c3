"""The test of a supply over weeks. EN 50160 and IEEE 519 differ only in their table of limits."""

import math
from collections.abc import Iterator
from typing import Final

from msgspec.structs import replace

from harmonicd.client import Aggregate, Flicker, VoltageEvent, Window
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.common.formatting import duration
from harmonicd.diagnostics import Diagnostic, Setting, require
from harmonicd.storage.history.condensed import Condensed, condense, start_us

from ..core.family import Draft, StandardTest
from ..core.findings import Findings, as_failure
from ..core.verdict import Check, Verdict
from ..core.verdict_sections import SurveyResult
from .events import count_events
from .omissions import (
    lacks_carrier,
    main_omissions,
    not_assessed,
    signalling_not_assessed,
    why_no_interval,
)
from .options import SupplyOptions
from .survey import SLACK_US, Calendar, Survey
from .weekly_results import WeeklyResults

_LEVEL_WITHIN: Final = 0.25  # Of the nominal voltage. The next mains system is further off.
# A current counts as noise if it stays under this many amperes, or this share of the demand.
_DEAD_A, _DEAD_SHARE = 0.005, 0.002
_NEVER_ASSESSED: Final = {"ieee519": ("DC",)}
_SINCE_AND_UNTIL: Final = Setting("since"), " and ", Setting("until")
_DEMANDS: Final = {
    "15min": "the highest 15 min mean of the fundamental in the data",
    "10min": "the highest 10 min value of the fundamental, since the data have no shorter ones",
    "less": "the mean of the fundamental, since the data cover no whole 15 min",
}


class SupplyTest(StandardTest):
    """Feeds a `Survey`, and builds the verdict from it."""

    def __init__(self, options: SupplyOptions) -> None:
        self._options: Final = options
        self._table: Final = options.table
        self._survey: Final = Survey(options)
        self._rate_hz: float | None = None
        self._needs_all_3s: Final = "aggregate/3s" in options.topics(plots=False)

    def feed_window(self, window: WindowInBlock) -> None:
        self._rate_hz = window.head.sample_rate_hz

    def feed(self, item: object) -> None:
        survey = self._survey
        if isinstance(item, Flicker | VoltageEvent):
            self._rate_hz = item.sample_rate_hz
        if isinstance(item, Aggregate | Flicker | VoltageEvent) and item.time is None:
            survey.calendar = Calendar(clock=False)
            problem = " need a clock, and this input has none; leave them out"
            require(not any(self._options.period), *_SINCE_AND_UNTIL, problem)
        if isinstance(item, VoltageEvent):
            survey.add_event(item, start_us(item))
        elif isinstance(item, Aggregate | Flicker):
            item = condense(item, start_us(item, self._rate_hz))
        if isinstance(item, Condensed) and (
            item.interval != "3s" or item.carriers_hz or self._needs_all_3s
        ):
            survey.add(item)
            self.observed_s = max(0.0, (survey.end_us - (survey.start_us or 0)) / 1e6)
            # In a live test, the last intervals arrive just after the period's end.
            slack_us = 0 if self._options.live else SLACK_US
            self.done = bool(survey.until_us and survey.newest_us > survey.until_us + slack_us)

    def had_ended_by(self, window: Window) -> bool:
        end_us = start_us(window) + 1e6 * (window.end - window.start) / window.sample_rate_hz
        return end_us >= (self._survey.until_us or math.inf)

    def finish(self) -> None:
        self._survey.finish()

    def examine(self, blank: Verdict) -> Draft:
        return Draft(blank, Findings())

    def conclude(self, blank: Verdict, recorded_s: float) -> Draft:
        options, survey, findings = self._options, self._survey, Findings()
        if (site := survey.site) is None or survey.start_us is None:
            if survey.rows:
                text = f"No interval of the period is valid. {why_no_interval(survey)}"
                findings.fault("Signal", "no_valid_interval", text)
            else:
                check = "Check ", *_SINCE_AND_UNTIL, "."
                findings.fault("Signal", "no_data", "The period has no mains aggregates.", *check)
            return Draft(blank, findings)
        length_s = (survey.end_us - survey.start_us) / 1e6
        source = next((kind for kind in _DEMANDS if kind in survey.demand_a), None)
        demand_a = options.demand_current_a or survey.demand_a.get(source or "")
        min_a = max(_DEAD_A, _DEAD_SHARE * (demand_a or 0))
        dead = [name for name, highest_a in survey.highest_a.items() if highest_a < min_a]
        if dead and len(dead) == len(survey.highest_a):  # Do not judge mere noise.
            demand_a = None
        results = WeeklyResults(survey, demand_a)
        weeks, checks = results.weeks, results.checks
        of_current = any(check.of == "current" and check.value is not None for check in checks)

        failures = [check for check in checks if check.verdict == "fail"]
        failures.sort(key=lambda check: check.share_of_limit or 0, reverse=True)
        findings.judged, findings.failures = True, [*map(as_failure, failures)]
        findings.unchecked += dict.fromkeys(filter(None, self._unchecked(results, of_current)))
        limits_fault = self._limits_fault(checks)
        findings.add_faults("Limits", [limits_fault])
        if survey.short and options.waive_duration:
            text = f"The standard's week was waived: this result covers {duration(length_s)} only."
            findings.caution("duration_waived", text)
        elif survey.short:
            text = f"The period of {duration(length_s)} is shorter than the standard's week."
            remedy = "To accept a shorter one, give ", Setting("waive_duration", True), "."
            findings.fault("Length", "observation_too_short", text, *remedy)
        if not (failures or limits_fault):
            findings.add_faults("Signal", main_omissions(survey, checks))
        if findings.verdict == "pass" and not blank.partial:
            for week in (week for week in weeks if week.verdict == "invalid"):
                for text in week.reasons[:2] or ["A week has no valid value."]:
                    findings.fault("Signal", "week_invalid", text)
        if of_current:
            self._note_currents(findings, dead, source, demand_a)
        self._note_table(findings, results)
        omitted = [*not_assessed(survey, checks), *signalling_not_assessed(survey, results)]
        events = survey.events.within(survey.start_us, survey.end_us, site.nominal_v)
        counts = count_events(events, survey.transients)
        record = replace(
            blank,
            unassessed=[*dict.fromkeys(name for name, _ in omitted), *self._never_assessed()],
            table=self._table.title,
            time=survey.calendar.stamp(survey.start_us),
            observation_s=length_s,
            observation=replace(blank.observation, kind="week by week", skip_s=0.0),
            checks=checks,
            survey=SurveyResult(
                start=survey.calendar.stamp(survey.start_us),
                end=survey.calendar.stamp(survey.end_us),
                duration_waived=survey.short and options.waive_duration,
                nominal_voltage_v=site.nominal_v,
                nominal_frequency_hz=site.nominal_hz,
                demand_current_a=demand_a if of_current else None,
                isc_il=options.isc_il,
                weeks=weeks,
                coverage_percent=results.coverage_percent,
                left_out=dict(+survey.left_out),
                not_assessed=[*(text for _, text in omitted), *self._table.not_assessed],
                events=counts if survey.old_rows < survey.rows.total() else None,
            ),
        )
        return Draft(record, findings, survey)

    def _limits_fault(self, checks: list[Check]) -> Diagnostic | None:
        """The fault if the limits cannot be applied."""
        survey, site = self._survey, self._survey.site
        assert site is not None
        if site.voltages and abs(survey.level_v / site.nominal_v - 1) > _LEVEL_WITHIN:
            return Diagnostic(
                "voltage_far_from_nominal",
                f"The voltage is about {survey.level_v:.4g} V, and the limits would be those of "
                f"{site.nominal_v:.6g} V.",
                remedy=("Check its scale, or give ", Setting("nominal_voltage_v"), "."),
            )
        if not survey.limits:
            text = f"The table has no limits for {site.line_v / 1000:g} kV."
            return Diagnostic("no_limits", text, remedy=("Give some with ", Setting("limits"), "."))
        if all(check.verdict == "not_checked" for check in checks):
            text = f"Nothing could be assessed. {why_no_interval(survey)}"
            return Diagnostic("nothing_assessed", text)
        return None

    def _never_assessed(self) -> tuple[str, ...]:
        """Short names for the table's `not_assessed`. A headline never shows a user's text."""
        if self._options.limits:
            return ("what the limits file lists",) if self._table.not_assessed else ()
        return _NEVER_ASSESSED.get(self._options.standard or "", ())

    def _note_currents(
        self, findings: Findings, dead: list[str], source: str | None, demand_a: float | None
    ) -> None:
        """`source` is the key in `_DEMANDS` of the demand current that the data give."""
        by_ratio = any(limit.isc_il != (0, math.inf) for limit in self._table.limit)
        if by_ratio and self._options.isc_il is None:
            text = "Without a short-circuit ratio, the currents were held to the strictest limits."
            findings.caution("strictest_limits", text, "Give it with ", Setting("isc_il"), ".")
        if dead:
            text = f"{', '.join(dead)} never carried a current. Check the probe."
            channel = dead[0] if len(dead) == 1 else None
            findings.cautions.append(Diagnostic("dead_probe", text, channel))
        if source and not self._options.demand_current_a:
            findings.note(
                "demand_current_assumed",
                f"The demand current of {demand_a:.4g} A is {_DEMANDS[source]}. The standard's is "
                "the mean of 12 monthly maxima.",
                "Give that with ",
                Setting("demand_current_a"),
                ".",
            )

    def _note_table(self, findings: Findings, results: WeeklyResults) -> None:
        survey, note = self._survey, findings.note
        if self._options.limits:
            note("user_limits", f'The limits are the user\'s own: "{self._table.title}".')
        for text in self._table.notes:
            note("table_note", text)
        if results.weeks and results.weeks[-1].verdict == "incomplete":
            text = "The time after the last whole week can fail, but is too short to pass."
            note("last_week_incomplete", text)
        totals = [rule.limit.total_to_order for rule in survey.rules if rule.limit.total]
        if 0 < survey.top_order < max(totals, default=0):
            text = f"The total distortion ends at order {survey.top_order}, the highest measured."
            note("total_band_limited", text)
        if lacks_carrier(survey):
            note(
                "signalling_not_measured",
                "Mains signalling is measured only at a carrier that is named.",
                "To assess it, ask the network's operator for the frequency, and measure with ",
                Setting("signalling_hz"),
                ".",
            )
        if survey.old_rows:
            text = "Some of the history has no record of events, so none of that was left out."
            note("history_without_events", text)
        if allowance := results.allowance:
            note(
                "limits_raised",
                f"The currents' orders below {allowance.from_order} are within 25 % of their "
                f"limits, so the limits of the others were multiplied by {allowance.times:g}.",
            )

    def _unchecked(self, results: WeeklyResults, of_current: bool) -> Iterator[str]:
        judged = {(c.of, c.quantity) for c in results.checks if c.verdict != "not_checked"}
        yield from self._table.unchecked
        for rule in self._survey.rules:
            if any((rule.limit.of, column.quantity) in judged for column in rule.columns):
                yield rule.limit.unchecked
        if of_current and (factors := self._table.current_factors.get(self._options.edition or "")):
            yield factors.unchecked
        if results.allowance:
            yield results.allowance.unchecked
