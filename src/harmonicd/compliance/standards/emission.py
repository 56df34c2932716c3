"""The test that all limits on harmonic currents share. Only the assessment differs."""

import math
from collections.abc import Callable
from typing import Final

from msgspec.structs import replace

from harmonicd.client import Missed, Waveform, Window

from ..formatting import period
from ..observation import observation_notes as course
from ..observation.mains import find_mains
from ..observation.observer import Observer
from ..observation.readings import OFF_A
from ..observation.statistics import Tally
from ..observation.supply import requirement
from ..observation.switching import TRANSIENT_S
from ..observation.validity import (
    line_voltage_doubt,
    line_voltage_faults,
    scale_faults,
    unfit_method,
)
from ..observation.waveform import Snapshot
from ..options import Options
from ..verdict import PhaseResult, Verdict, known
from .assessment import Assessment, Evidence, as_check
from .standard import Examined, FaultsBySubject, Outcome, StandardTest, reasons_of

# Live, equipment that is off is waited for this long, or for the duration if that is longer.
_PATIENCE_S: Final = 30.0
_MOST_STANDBY: Final = 0.1
_INDICATIVE: Final = (
    "The figures are only indicative: they are of {} of signal, which is no observation in the "
    "standard's sense."
)
_JUST_ENOUGH: Final = (
    "The recording is just long enough. The observation is up to 0.5 s shorter, since it counts "
    "only whole windows."
)

Assess = Callable[[Evidence], Assessment]


class EmissionTest(StandardTest):
    """`supply` names the requirements on the supply, in tables/supplies.toml."""

    def __init__(self, assess: Assess, supply: str, options: Options) -> None:
        self._assess: Final = assess
        own = options.limits.rules.supply if options.limits and not options.standard else None
        self._rules: Final = requirement(own or supply)
        self._options: Final = options
        self._observer: Observer | None = None
        self._unfit: str | None = None
        self._missed = False
        self._glimpse: Observer | None = None
        """Of a recording, until its observation begins: all of it, short windows too."""

    def _feed_glimpse(self, item: object) -> None:
        if isinstance(item, Window):
            item = replace(item, flags=[flag for flag in item.flags if flag != "short_window"])
            if self._glimpse is None and not unfit_method(item):
                everything = Options(channels=self._options.channels, skip_s=0, off_current_a=0)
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

    def conclude(self, blank: Verdict, recorded_s: float) -> Outcome:
        observer, options, notes = self._observer, self._options, []
        if observer is None:
            reasons = blank.reasons or [self._unfit or "No window was measured."]
            return self._indicate(replace(blank, reasons=reasons))
        self.finish()
        partial = blank.partial and not observer.complete
        reasons = blank.reasons * partial
        if self._missed and not observer.complete:
            reasons.append("The last windows were missed on the way from the daemon.")
        if not partial:
            lacking = course.shortfall(
                observer, options, course.edge_time_s(observer, options, recorded_s)
            )
            reasons += lacking
            notes = (
                [_JUST_ENOUGH] if not lacking and course.shortfall(observer, options, 0.0) else []
            )
        record, _ = self.examine(replace(blank, reasons=reasons, partial=partial))
        if not observer.observed_s and observer.elapsed_s < options.skip_s + 2 * TRANSIENT_S:
            return self._indicate(record)
        record = replace(record, notes=notes + record.notes)
        return Outcome(record, observer.trend, _cycle_to_show(observer, record))

    def _indicate(self, record: Verdict) -> Outcome:
        """A capture that is too short for any observation still shows how the orders stand."""
        if (glimpse := self._glimpse) is None:
            return Outcome(record)
        glimpse.finish()
        if not (tally := glimpse.judged()).windows or not tally["rms_a"].max.max() > OFF_A:
            return Outcome(record)
        reasons = [*dict.fromkeys(record.reasons + reasons_of(course.data_faults(glimpse, tally)))]
        glimpse.unsettled = False
        found, _ = self._with_findings(record, glimpse, tally, {"Signal": reasons})
        cautions = [_INDICATIVE.format(period(tally.duration_s))]
        notes = cautions + [note for note in found.notes if note not in found.cautions]
        found = replace(found, reasons=reasons, indicative=True, cautions=cautions, notes=notes)
        return Outcome(found, glimpse.trend, glimpse.snapshot)

    def examine(self, blank: Verdict) -> Examined:
        if (observer := self._observer) is None:
            return Examined(blank, {"Signal": [self._unfit] if self._unfit else []})
        tally = observer.judged()
        faults = course.data_faults(observer, tally)
        faults["Signal"][:0] = blank.reasons
        record = replace(
            blank,
            reasons=reasons_of(faults),
            notes=course.remarks(observer, tally, angles_used=False),
            phases={name: PhaseResult() for name in tally.currents},
        )
        if not tally.windows:
            return Examined(record, faults)
        return self._with_findings(record, observer, tally, faults)

    def _with_findings(
        self, record: Verdict, observer: Observer, tally: Tally, faults: FaultsBySubject
    ) -> Examined:
        options, rules = self._options, self._rules
        mains = find_mains(options, tally)
        nominal_hz = record.instrument.nominal_frequency_hz or 50.0
        supply = observer.check_supply(tally, mains.measured_v, nominal_hz)
        supply = replace(supply, waived=options.waive_supply)
        evidence = Evidence(options, tally, mains, observer, self.budgets, supply)
        found = self._assess(evidence)
        self._heed_standby(evidence, found)
        between_lines = line_voltage_faults(tally, mains)
        doubt = line_voltage_doubt(observer.running, mains, options.nominal_voltage_v)
        if doubt and not between_lines:
            found.cautions.append(doubt)
        cautions, on_source = course.source_remarks(supply)
        found.cautions += cautions
        notes = found.cautions + found.notes + on_source
        notes += course.remarks(observer, tally, angles_used=bool(found.angles))
        notes += filter(None, [found.class_note])
        if supply.waived:
            notes = [course.WAIVED, *notes, *found.supply_faults]
        if rules.status != "checked":
            found.unchecked.append(f"The requirements of {rules.title} on the supply.")

        faults = faults | {
            "Wiring": faults.get("Wiring", []) + between_lines,
            "Supply": scale_faults(tally, mains.measured_v)
            if supply.waived
            else course.supply_faults(supply, rules) + found.supply_faults,
            "Limits": found.obstacles,
        }
        invalid = reasons_of(faults)
        if supply.verdict == "pass" and observer.faults.reasons():
            # An interruption of the supply shows only in windows that are unfit to check it by.
            supply = replace(
                supply, verdict="not_checked", reasons=["some of the data was damaged"]
            )
        failures = found.failures()
        if invalid:
            verdict, reasons = "invalid", invalid
        elif found.exemption:
            verdict, reasons = "exempt", [found.exemption]
        else:
            verdict, reasons = "fail" if failures else "pass", [each.text for each in failures]
        sums = [margin for margin in found.extra if margin.rule == "mean"]
        record = replace(
            record,
            verdict=verdict,
            reasons=reasons,
            unchecked=found.unchecked,
            notes=list(dict.fromkeys(notes)),
            cautions=found.cautions,
            class_note=found.class_note,
            conditional=any(margin.conditional for margin in found.extra),
            table=found.table,
            observation_s=tally.duration_s,
            observation=replace(
                record.observation,
                start_s=tally.start_s,
                end_s=tally.end_s,
                left_out_s=observer.off_s + observer.starting_s,
                windows=tally.windows,
                standby_s=observer.standby_s,
            ),
            power_w=found.power_w,
            measured_power_w=known(tally["total_w"].max),
            rated_power_w=found.rated_power_w,
            rated_power_from=found.rated_power_from,
            frequency_hz=known(tally["frequency_hz"].mean),
            worst=found.worst(),
            failures=failures,
            sums=sums,
            checks=[as_check(margin) for margin in sums],
            relaxations=found.comparison.relaxations(),
            alternatives=found.alternatives,
            angles=found.angles,
            short_circuit=found.short_circuit,
            phases={
                name: _phase(evidence, found, index) for index, name in enumerate(tally.currents)
            },
            source=supply,
        )
        return Examined(record, faults)

    def _heed_standby(self, evidence: Evidence, found: Assessment) -> None:
        observer = evidence.observer
        share = observer.standby_s / observer.observed_s
        if share <= _MOST_STANDBY or found.exemption or found.failures():
            return
        if failures := self._assess(evidence._replace(tally=observer.running)).failures():
            found.cautions.append(
                f"The equipment was in stand-by for {100 * share:.0f} % of the observation, and "
                f"its running time alone would fail: {failures[0].text}."
            )
            found.unchecked.append("That stand-by may take up 10 % of the observation at most.")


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
