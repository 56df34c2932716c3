"""The test that all limits on harmonic currents share. Only the assessment differs."""

import math
from itertools import chain
from typing import Final

from msgspec.structs import replace

from harmonicd.client import Missed, Waveform, Window
from harmonicd.common.formatting import duration
from harmonicd.diagnostics import Diagnostic

from ..core.family import Draft, StandardTest
from ..core.findings import Findings, as_failure
from ..core.mains import find_mains
from ..core.verdict import Verdict, as_check, known
from ..core.verdict_sections import PhaseResult
from ..equipment.channels import OFF_A
from ..equipment.data_faults import MISSED, NO_WINDOW
from ..equipment.source_checks import WAIVED, supply_fault
from .assessment import Assessment, Evidence
from .iec61000_3_2 import assess_class
from .iec61000_3_12 import assess_by_rsce
from .observation import course
from .observation.observer import Observer
from .observation.statistics import Tally
from .observation.supply import requirement
from .observation.switching import TRANSIENT_S
from .observation.validity import line_voltage_doubt, line_voltage_fault, scale_faults, unfit_method
from .observation.waveform import Snapshot
from .options import HarmonicOptions

# Live, equipment that is off is waited for this long, or for the duration if that is longer.
_PATIENCE_S: Final = 30.0
_MOST_STANDBY: Final = 0.1
_JUST_ENOUGH: Final = Diagnostic(
    "just_long_enough",
    "The recording is just long enough. The observation is up to 0.5 s shorter, since it counts "
    "only whole windows.",
)


class EmissionTest(StandardTest):
    def __init__(self, options: HarmonicOptions) -> None:
        self._assess: Final = assess_by_rsce if options.by_rsce else assess_class
        supply = "iec61000-3-12" if options.by_rsce else "iec61000-4-7"
        if options.limits and not options.standard:
            supply = options.limits.rules.supply
        self._rules: Final = requirement(supply)
        self._options: Final = options
        self._observer: Observer | None = None
        self._unfit: Diagnostic | None = None
        self._missed = False
        self._glimpse: Observer | None = None
        """Follows all of a recording, short windows too, until the observation begins. It gives
        indicative figures for a capture that is too short to judge."""

    def _feed_glimpse(self, item: object) -> None:
        if isinstance(item, Window):
            item = replace(item, flags=[flag for flag in item.flags if flag != "short_window"])
            if self._glimpse is None and not unfit_method(item):
                everything = HarmonicOptions(
                    channels=self._options.channels, skip_s=0, off_current_a=0
                )
                self._glimpse = Observer(item, everything, self._rules)
            if self._glimpse:
                self._glimpse.add_window(item)
        elif isinstance(item, Waveform) and self._glimpse:
            self._glimpse.add_waveform(item)

    def feed(self, item: object) -> None:
        if self.observed_s or self._options.live:
            self._glimpse = None
        else:
            self._feed_glimpse(item)
        if self._observer is None and isinstance(item, Window):
            self._unfit = unfit_method(item)
            # Standard windows may follow a short one.
            self.done = bool(self._unfit) and "short_window" not in item.flags
            self._observer = None if self._unfit else Observer(item, self._options, self._rules)
        if (observer := self._observer) is None:
            return
        if isinstance(item, Window):
            # From here the observer sees the hole for itself, in `seq`.
            self._missed = False
            observer.add_window(item)
        elif isinstance(item, Waveform):
            observer.add_waveform(item)
        elif isinstance(item, Missed) and item.topic == "window":
            self._missed = True
        self._take_stock(observer)

    def _take_stock(self, observer: Observer) -> None:
        self.observed_s, target_s = observer.observed_s, self._options.target_s or 0.0
        given_up = self._options.live and observer.off_s >= max(target_s, _PATIENCE_S)
        self.done = observer.complete or given_up

    def finish(self) -> None:
        if self._observer:
            self._observer.finish()
            self._take_stock(self._observer)

    def conclude(self, blank: Verdict, recorded_s: float) -> Draft:
        observer, options = self._observer, self._options
        if observer is None:
            findings = Findings()
            findings.add_faults("Signal", [] if blank.partial else [self._unfit or NO_WINDOW])
            return self._indicative(Draft(self._with_options(blank), findings))
        record, findings, _ = self.examine(blank)
        faults = []
        if self._missed and not observer.complete:
            text = "The last windows were missed on the way from the daemon."
            faults.append(Diagnostic(MISSED, text))
        edges_s = course.edge_time_s(observer, options, recorded_s)
        lacking = None if blank.partial else course.shortfall(observer, options, edges_s)
        findings.faults["Signal"][:0] = filter(None, [*faults, lacking])
        if not observer.observed_s and observer.elapsed_s < options.skip_s + 2 * TRANSIENT_S:
            return self._indicative(Draft(record, findings))
        if not (blank.partial or lacking) and course.shortfall(observer, options, 0.0):
            findings.notes.insert(0, _JUST_ENOUGH)
        return Draft(record, findings, (observer.trend, _cycle_to_show(observer, record)))

    def examine(self, blank: Verdict) -> Draft:
        record = self._with_options(blank)
        if (observer := self._observer) is None:
            return Draft(record, Findings(faults={"Signal": [self._unfit] if self._unfit else []}))
        tally = observer.judged()
        if tally.windows:
            return self._judge(record, observer, tally)
        findings = Findings(faults=course.data_faults(observer, tally))
        course.note_observation(observer, tally, findings)
        return Draft(replace(record, phases=dict.fromkeys(tally.currents, PhaseResult())), findings)

    def _with_options(self, record: Verdict) -> Verdict:
        options = self._options
        return replace(
            record,
            equipment_class=options.equipment_class,
            observation=replace(
                record.observation, kind=options.observation, cycle_s=options.cycle_s
            ),
            declared_power_w=options.declared_power_w,
            declared_fundamental_a=options.declared_fundamental_a,
            declared_power_factor=options.declared_power_factor,
            declared_current_a=options.declared_current_a,
        )

    def _indicative(self, invalid: Draft) -> Draft:
        """A capture that is too short for any observation still shows how the orders stand."""
        if (glimpse := self._glimpse) is None:
            return invalid
        glimpse.finish()
        if not (tally := glimpse.judged()).windows or not tally["rms_a"].max.max() > OFF_A:
            return invalid
        glimpse.unsettled = False
        record, findings, _ = self._judge(invalid.record, glimpse, tally)
        faults = chain(invalid.findings.all_faults, *course.data_faults(glimpse, tally).values())
        findings.judged, findings.faults = False, {"Signal": [*dict.fromkeys(faults)]}
        text = (
            f"The figures are only indicative: they are of {duration(tally.duration_s)} of signal, "
            "which is no observation in the standard's sense."
        )
        findings.cautions = [Diagnostic("indicative", text)]
        return Draft(replace(record, indicative=True), findings, (glimpse.trend, glimpse.snapshot))

    def _judge(self, record: Verdict, observer: Observer, tally: Tally) -> Draft:
        options, rules = self._options, self._rules
        measured_v = float(tally["phase_v"].mean[0])
        given_v = options.nominal_voltage_v
        mains = find_mains(given_v, measured_v, len(tally.currents), tally.three_wire)
        nominal_hz = record.instrument.nominal_frequency_hz or 50.0
        supply = observer.check_supply(tally, mains.measured_v, nominal_hz)
        supply = replace(supply, waived=options.waive_supply)
        evidence = Evidence(options, tally, mains, observer, self.budgets, supply)
        result = self._assess(evidence)
        self._heed_standby(evidence, result)
        self._heed_bench(evidence, result)
        if rules.status != "checked":
            result.unchecked.append(f"The requirements of {rules.title} on the supply.")
        if supply.verdict == "pass" and observer.flags.faults():
            # An interruption of the supply shows only in windows that are unfit to check it by.
            reasons = ["some of the data was damaged"]
            supply = replace(supply, verdict="not_checked", reasons=reasons)
        failures = result.over_limits()
        result.judged, result.failures = True, [*map(as_failure, failures)]
        sums = [margin for margin in result.extra if margin.rule == "mean"]
        record = replace(
            record,
            conditional=any(margin.conditional for margin in result.extra),
            table=result.table,
            observation_s=tally.duration_s,
            observation=replace(
                record.observation,
                start_s=tally.start_s,
                end_s=tally.end_s,
                left_out_s=observer.off_s + observer.starting_s,
                windows=tally.windows,
                standby_s=observer.standby_s,
            ),
            power_w=result.power_w,
            measured_power_w=known(tally["total_w"].max),
            rated_power_w=result.rated_power_w,
            rated_power_from=result.rated_power_from,
            frequency_hz=known(tally["frequency_hz"].mean),
            worst=result.worst(),
            failures=failures,
            sums=sums,
            checks=[as_check(margin) for margin in sums],
            relaxations=result.comparison.relaxations(),
            alternatives=result.alternatives,
            angles=result.angles,
            short_circuit=result.short_circuit,
            phases={name: _phase(evidence, result, row) for row, name in enumerate(tally.currents)},
            source=supply,
        )
        return Draft(record, result)

    def _heed_bench(self, evidence: Evidence, result: Assessment) -> None:
        """Add the findings on the data, the wiring and the supply, before those on the limits."""
        options, tally, mains, observer, _, supply = evidence
        by_rules, result.faults = result.faults, course.data_faults(observer, tally)
        if between_lines := line_voltage_fault(tally, mains):
            result.add_faults("Wiring", [between_lines])
        elif doubt := line_voltage_doubt(observer.running, mains, options.nominal_voltage_v):
            result.cautions.append(doubt)
        course.note_source(supply, result)
        course.note_observation(observer, tally, result, angles_used=bool(result.angles))
        on_source = by_rules.pop("Supply", [])
        if supply.waived:
            result.notes = [WAIVED, *result.notes, *on_source]
            result.add_faults("Supply", scale_faults(tally, mains.measured_v))
        else:
            hint = course.supply_hint(supply, self._rules)
            result.add_faults("Supply", [supply_fault(supply, hint), *on_source])
        result.faults |= by_rules

    def _heed_standby(self, evidence: Evidence, result: Assessment) -> None:
        observer = evidence.observer
        share = observer.standby_s / observer.observed_s
        if share <= _MOST_STANDBY or result.exemption or result.over_limits():
            return
        if failures := self._assess(evidence._replace(tally=observer.running)).over_limits():
            result.caution(
                "much_standby",
                f"The equipment was in stand-by for {100 * share:.0f} % of the observation, and "
                f"its running time alone would fail: {failures[0].text}.",
            )
            result.unchecked.append("That stand-by may take up 10 % of the observation at most.")


def _cycle_to_show(observer: Observer, record: Verdict) -> Snapshot | None:
    """One that shows the worst failure, or else that of the highest peak."""
    order = record.failures[0].order if record.failures else None
    return (observer.snapshot_of(order) if order else None) or observer.snapshot


def _phase(evidence: Evidence, found: Assessment, index: int) -> PhaseResult:
    tally = evidence.tally
    # Over the whole observation, as from its samples: a mean of power factors is not one.
    current_a = math.sqrt(tally["square_a"].mean[index])
    apparent_va = current_a * math.sqrt(tally["square_v"].mean[index])
    factor = min(abs(tally["plain_w"].mean[index]) / apparent_va, 1.0) if apparent_va else math.nan
    measurable = known(evidence.observer.running["power_factor"].mean[index]) is not None
    fundamental_a, thc_a = tally["group_a"].mean[index, 1], tally["thc_a"].mean[index]
    return PhaseResult(
        voltage_v=known(tally["phase_v"].mean[index]),
        current_a=known(current_a),
        reference_current_a=known((found.references_a or tally["rms_a"].mean)[index]),
        fundamental_a=known(fundamental_a),
        power_w=known(tally["power_w"].mean[index]),
        power_factor=known(factor) if measurable else None,
        thd_percent=known(thc_a / fundamental_a * 100) if fundamental_a else None,
        thc_a=known(thc_a),
        pohc_a=known(tally["pohc_a"].mean[index]),
        pohc_limit_a=known(found.comparison.pohc_limit_a[index]),
        disregard_below_a=known(found.comparison.disregard_a[index]),
        max_fundamental_a=known(tally["group_a"].max[index, 1]),
        power_factor_at_max=known(tally.power_factor_at_max[index]),
        limit_fundamental_a=known(found.limit_fundamentals_a[index])
        if found.limit_fundamentals_a
        else None,
        limit_power_factor=known(found.limit_power_factors[index])
        if found.limit_power_factors
        else None,
        orders=found.comparison.orders(index),
    )
