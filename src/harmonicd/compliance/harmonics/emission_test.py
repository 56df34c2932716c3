"""The test of harmonic currents, for all its standards. They differ only in the assessment."""

from collections.abc import Callable
from itertools import chain
from typing import Final, cast

from msgspec.structs import replace

from harmonicd.client import Message, Missed, Waveform, Window
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.common.formatting import duration
from harmonicd.diagnostics import Diagnostic

from ..core.family import Draft, StandardTest
from ..core.findings import Findings, as_failure
from ..core.mains import find_mains
from ..core.verdict import Verdict, as_check, known
from ..core.verdict_sections import PhaseResult
from ..equipment.channels import OFF_A
from ..equipment.data_faults import LAST_MISSED, NO_WINDOW, method_fault
from ..equipment.source_checks import WAIVED, supply_fault
from ..equipment.wiring_faults import line_voltage_fault, scale_faults
from .assessment import Assessment, Evidence
from .iec61000_3_2 import assess_class
from .iec61000_3_12 import assess_by_rsce
from .observation import findings as observation
from .observation import validity
from .observation.observer import Observer
from .observation.statistics import ObservationStats
from .observation.supply import source_requirements
from .observation.switching import TRANSIENT_S
from .options import HarmonicOptions

# A live test waits this long for equipment that is off, or for the duration if that is longer.
_PATIENCE_S: Final = 30.0
_MAX_STANDBY: Final = 0.1
_JUST_ENOUGH: Final = Diagnostic(
    "just_long_enough",
    "The recording is just long enough. The observation is up to 0.5 s shorter, since it counts "
    "only whole windows.",
)


class EmissionTest(StandardTest):
    """Observes the windows, has the standard assess them, and builds the verdict."""

    def __init__(self, options: HarmonicOptions) -> None:
        self._assess: Final = assess_by_rsce if options.by_rsce else assess_class
        supply = "iec61000-3-12" if options.by_rsce else "iec61000-4-7"
        if options.limits and not options.standard:
            supply = options.limits.rules.supply
        self._tolerances: Final = source_requirements(supply)
        self._options: Final = options
        self._observer: Observer | None = None
        self._refusal: Diagnostic | None = None
        self._missed = False
        self._preview: Observer | None = None
        """Observes all of a recording, short windows too, until the real observation begins. It
        gives indicative figures for a capture that is too short to judge."""

    def feed_window(self, window: WindowInBlock) -> None:
        if self.observed_s or self._options.live:
            self._preview = None
        else:
            self._feed_preview(window)
        if self._observer is None:
            self._refusal = method_fault(first := window.record())
            # Standard windows may follow a short one.
            self.done = bool(self._refusal) and "short_window" not in first.flags
            if self._refusal:
                return
            self._observer = Observer(first, self._options, self._tolerances)
        # The observer notices missed windows by their `seq`, once a later one arrives.
        self._missed = False
        self._observer.add_window(window)
        self._update_progress(self._observer)

    def _feed_preview(self, window: WindowInBlock) -> None:
        flags = [flag for flag in window.head.flags if flag != "short_window"]
        if self._preview is None:
            if method_fault(first := replace(window.record(), flags=flags)):
                return
            everything = HarmonicOptions(channels=self._options.channels, skip_s=0, off_current_a=0)
            self._preview = Observer(first, everything, self._tolerances)
        head = replace(window.head, flags=flags)
        self._preview.add_window(WindowInBlock(window.block, window.index, head))

    def feed(self, item: object) -> None:
        if isinstance(item, Waveform):
            self._add_waveform(item.seq, lambda: item)
        elif isinstance(item, Missed) and item.topic == "window" and self._observer:
            self._missed = True

    def feed_waveform(self, message: Message) -> None:
        self._add_waveform(message.header().seq, lambda: cast(Waveform, message.decode()))

    def _add_waveform(self, seq: int | None, waveform: Callable[[], Waveform]) -> None:
        for observer in filter(None, (None if self.observed_s else self._preview, self._observer)):
            observer.add_waveform(seq, waveform)

    def _update_progress(self, observer: Observer) -> None:
        self.observed_s, target_s = observer.observed_s, self._options.target_s or 0.0
        given_up = self._options.live and observer.off_s >= max(target_s, _PATIENCE_S)
        self.done = observer.complete or given_up

    def had_ended_by(self, window: Window) -> bool:
        return self._observer is not None and window.seq >= self._observer.labelled_seq

    def finish(self) -> None:
        if self._observer:
            self._observer.finish()
            self._update_progress(self._observer)

    def conclude(self, blank: Verdict, recorded_s: float) -> Draft:
        observer, options = self._observer, self._options
        if observer is None:
            faults = [] if blank.partial else [self._refusal or NO_WINDOW]
            findings = Findings(faults={"Signal": faults})
            return self._indicative(Draft(self._with_options(blank), findings))
        record, findings, _ = self.examine(blank)
        edges_s = observation.edge_time_s(observer, options, recorded_s)
        too_short = None if blank.partial else observation.length_fault(observer, options, edges_s)
        missed = LAST_MISSED if self._missed and not observer.complete else None
        findings.faults["Signal"][:0] = filter(None, [missed, too_short])
        if not observer.observed_s and observer.elapsed_s < options.skip_s + 2 * TRANSIENT_S:
            return self._indicative(Draft(record, findings))
        if not (blank.partial or too_short) and observation.length_fault(observer, options, 0.0):
            findings.notes.insert(0, _JUST_ENOUGH)
        # The plot shows a cycle of the worst failure or, without one, that of the highest peak.
        order = record.failures[0].order if record.failures else None
        cycle = (observer.snapshot_of(order) if order else None) or observer.snapshot
        return Draft(record, findings, (observer.trend, cycle))

    def examine(self, blank: Verdict) -> Draft:
        record = self._with_options(blank)
        if (observer := self._observer) is None:
            return Draft(record, Findings(faults={"Signal": [*filter(None, [self._refusal])]}))
        stats = observer.judged()
        if stats.windows:
            return self._judge(record, observer, stats)
        findings = Findings(faults=observation.data_faults(observer, stats))
        observation.note_observation(observer, stats, findings)
        return Draft(replace(record, phases=dict.fromkeys(stats.currents, PhaseResult())), findings)

    def _with_options(self, record: Verdict) -> Verdict:
        options = self._options
        period = replace(record.observation, kind=options.observation, cycle_s=options.cycle_s)
        return replace(
            record,
            equipment_class=options.equipment_class,
            observation=period,
            declared_power_w=options.declared_power_w,
            declared_fundamental_a=options.declared_fundamental_a,
            declared_power_factor=options.declared_power_factor,
            declared_current_a=options.declared_current_a,
        )

    def _indicative(self, invalid: Draft) -> Draft:
        """Add indicative figures by order to the result of a capture that is too short."""
        if (preview := self._preview) is None:
            return invalid
        preview.finish()
        if not (stats := preview.judged()).windows or not stats["rms_a"].max.max() > OFF_A:
            return invalid
        preview.unsettled = False
        record, findings, _ = self._judge(invalid.record, preview, stats)
        data_faults = observation.data_faults(preview, stats)
        faults = chain(invalid.findings.all_faults, *data_faults.values())
        findings.judged, findings.faults = False, {"Signal": [*dict.fromkeys(faults)]}
        text = (
            f"The figures are only indicative: they come from {duration(stats.duration_s)} of "
            "signal, which is too short for the standard's observation."
        )
        findings.cautions = [Diagnostic("indicative", text)]
        return Draft(replace(record, indicative=True), findings, (preview.trend, preview.snapshot))

    def _judge(self, record: Verdict, observer: Observer, stats: ObservationStats) -> Draft:
        options, tolerances = self._options, self._tolerances
        measured_v = float(stats["phase_v"].mean[0])
        given_v = options.nominal_voltage_v
        mains = find_mains(given_v, measured_v, len(stats.currents), stats.three_wire)
        nominal_hz = record.instrument.nominal_frequency_hz or 50.0
        supply = observer.check_supply(stats, mains.measured_v, nominal_hz)
        supply = replace(supply, waived=options.waive_supply)
        evidence = Evidence(options, stats, mains, observer, self.budgets, supply)
        result = self._assess(evidence)
        self._check_standby(evidence, result)
        self._add_bench_findings(evidence, result)
        if tolerances.status != "checked":
            result.unchecked.append(f"The requirements of {tolerances.title} on the supply.")
        if supply.verdict == "pass" and observer.flags.faults():
            # The flagged windows were not checked, and an interruption would show only in those.
            reasons = ["some of the data was damaged"]
            supply = replace(supply, verdict="not_checked", reasons=reasons)
        failures = result.over_limits()
        result.judged, result.failures = True, [*map(as_failure, failures)]
        sums = [margin for margin in result.comparison.extra if margin.rule == "mean"]
        record = replace(
            record,
            conditional=any(margin.conditional for margin in result.comparison.extra),
            table=result.table,
            observation_s=stats.duration_s,
            observation=replace(
                record.observation,
                start_s=stats.start_s,
                end_s=stats.end_s,
                left_out_s=observer.off_s + observer.starting_s,
                windows=stats.windows,
                standby_s=observer.standby_s,
            ),
            power_w=result.power_w,
            measured_power_w=known(stats["total_w"].max),
            rated_power_w=result.rated_power_w,
            rated_power_from=result.rated_power_from,
            frequency_hz=known(stats["frequency_hz"].mean),
            worst=result.comparison.worst(),
            failures=failures,
            sums=sums,
            checks=[as_check(margin) for margin in sums],
            relaxations=[*result.comparison.relaxations()],
            alternatives=result.alternatives,
            angles=result.angles,
            short_circuit=result.short_circuit,
            phases={name: result.phase(evidence, row) for row, name in enumerate(stats.currents)},
            source=supply,
        )
        return Draft(record, result)

    def _add_bench_findings(self, evidence: Evidence, result: Assessment) -> None:
        """Add the findings on the data, the wiring and the supply, ahead of the standard's own."""
        options, stats, mains, observer, _, supply = evidence
        from_limits, result.faults = result.faults, observation.data_faults(observer, stats)
        nominal_v = options.nominal_voltage_v
        voltages_v = dict(zip(stats.currents, stats["phase_v"].mean, strict=True))
        if between_lines := line_voltage_fault(voltages_v, mains, stats.three_wire):
            result.add_faults("Wiring", [between_lines])
        elif caution := validity.line_voltage_caution(observer.running, mains, nominal_v):
            result.cautions.append(caution)
        observation.note_source(supply, result)
        observation.note_observation(observer, stats, result, angles_used=bool(result.angles))
        source_faults = from_limits.pop("Supply", [])
        if supply.waived:
            result.notes = [WAIVED, *result.notes, *source_faults]
            result.add_faults("Supply", scale_faults(voltages_v, mains.measured_v))
        else:
            hint = observation.supply_hint(supply, self._tolerances)
            result.add_faults("Supply", [supply_fault(supply, hint), *source_faults])
        result.faults |= from_limits

    def _check_standby(self, evidence: Evidence, result: Assessment) -> None:
        """Caution if the equipment passes only because of its time in stand-by."""
        observer = evidence.observer
        share = observer.standby_s / observer.observed_s
        if share <= _MAX_STANDBY or result.exemption or result.over_limits():
            return
        if failures := self._assess(evidence._replace(stats=observer.running)).over_limits():
            result.caution(
                "much_standby",
                f"The equipment was in stand-by for {100 * share:.0f} % of the observation, and "
                f"its running time alone would fail: {failures[0].text}.",
            )
            result.unchecked.append("That stand-by may take up 10 % of the observation at most.")
