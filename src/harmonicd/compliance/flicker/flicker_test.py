"""The test of IEC 61000-3-3 and -3-11. The second also finds the highest supply impedance."""

from typing import Final

from msgspec.structs import replace

from harmonicd.client import HalfCycles, Samples, Window
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.diagnostics import Diagnostic

from ..core.family import Draft, StandardTest
from ..core.findings import Findings, as_failure
from ..core.verdict import BY_MARGIN, Check, Margin, Verdict, as_check, exceeded
from ..core.verdict_sections import FlickerResult
from ..equipment.data_faults import NO_WINDOW
from . import bench_findings, limits, validity
from .manual_switching import RUNS
from .observer import FlickerObserver
from .options import FlickerOptions

# A live test waits this long for the flickermeter, after the skipped time.
_PATIENCE_S: Final = 30.0


class FlickerTest(StandardTest):
    """Observes the half cycles and the windows, applies the limits, and builds the verdict."""

    def __init__(self, options: FlickerOptions) -> None:
        self._options: Final = options
        self._observer: FlickerObserver | None = None
        self._refusal: Diagnostic | None = None
        self._pending: list[HalfCycles] = []
        self._simulation = None
        if options.simulate_impedance and not options.rehearsal:
            from .simulated_impedance import SimulatedImpedance

            self._simulation = SimulatedImpedance(options)

    def feed_window(self, window: WindowInBlock) -> None:
        if self._observer is None:
            self._refusal = validity.method_fault(first := window.record(), self._options)
            self._observer = None if self._refusal else FlickerObserver(first, self._options)
        if self._observer:
            self._observer.add_window(window)
        self._update_progress()

    def feed(self, item: object) -> None:
        if isinstance(item, Samples) and self._simulation:
            self._pending += self._simulation.feed(item)
        elif isinstance(item, HalfCycles) and not self._simulation:
            self._pending.append(item)
        self._update_progress()

    def _update_progress(self) -> None:
        options, observer = self._options, self._observer
        if observer is None:
            self.done = bool(self._refusal)
            return
        while self._pending:
            observer.add_batch(self._pending.pop(0))
        behind_s = observer.elapsed_s - (observer.start_s or options.skip_s) - observer.observed_s
        self.observed_s = observer.observed_s
        self.done = observer.complete or (options.live and behind_s > _PATIENCE_S)
        if options.manual_switching and observer.start_s is not None:
            self.prompt = observer.runs.prompt

    def had_ended_by(self, window: Window) -> bool:
        return self._observer is not None and self._observer.had_ended_by(window)

    def finish(self) -> None:
        self._pending += self._simulation.finish() if self._simulation else ()
        self._update_progress()
        if self._observer:
            self._observer.finish()
            self.done |= self._observer.complete  # The last batches may have completed it.

    def conclude(self, blank: Verdict, recorded_s: float) -> Draft:
        if (observer := self._observer) is None:
            faults = [] if blank.partial else [self._refusal or NO_WINDOW]
            return Draft(blank, Findings(faults={"Signal": faults}))
        record, findings, _ = self.examine(blank)
        if not blank.partial and (too_short := validity.length_fault(observer)):
            # Pst and the mean of the runs are known only at the end. A voltage change is final.
            changed = {failure.quantity for failure in record.failures} & {"dc", "dmax", "tmax"}
            ran = observer.ran is not False and not self._options.manual_switching
            if findings.verdict == "fail" and changed and ran:
                text = "The observation is incomplete, but a longer one would fail too."
                findings.notes.insert(0, Diagnostic("failure_is_certain", text))
            else:
                findings.add_faults("Length", [too_short])
        return Draft(record, findings, observer)

    def examine(self, blank: Verdict) -> Draft:
        options, observer, findings = self._options, self._observer, Findings()
        if observer is None:
            findings.add_faults("Signal", [self._refusal])
            return Draft(blank, findings)
        findings.add_faults("Signal", validity.data_faults(observer))
        findings.add_faults("Polarity", [validity.polarity_fault(observer)])
        if observer.start_s is None:
            findings.add_faults("Signal", [validity.NEVER_SETTLED] if options.rehearsal else [])
            return Draft(blank, findings)
        circuit, waived = observer.circuit, options.waive_supply
        supply = observer.supply.result(circuit.mains.measured_v, observer.mains_hz, waived)
        bench_findings.check_supply(observer, supply, findings)
        results = [*limits.results(observer)]
        share = limits.max_impedance_share(results) if options.conditional else None
        if options.declared_impedance_ohm:
            declared = options.declared_impedance_ohm / abs(circuit.reference_ohm)
            results = limits.for_impedance(results, declared)
        checks, margins = self._checks(results, observer)
        failures = exceeded(margins)
        findings.judged, findings.failures = True, [*map(as_failure, failures)]
        findings.unchecked += bench_findings.unchecked(observer)
        if drop := None if options.simulate_impedance else observer.impedance.check():
            bench_findings.check_impedance(observer, drop, margins, findings)
        if not options.manual_switching:
            validity.warn_of_plt(observer, findings)
        unassessed = {
            "Plt": any(check.verdict == "not_checked" for check in checks),
            "the impedance": drop and drop.verdict == "not_checked",
            "the supply": supply.verdict == "not_checked" and not supply.waived,
        }
        record = replace(
            blank,
            unassessed=[name for name, holds in unassessed.items() if holds],
            observation_s=observer.observed_s,
            observation=replace(
                blank.observation,
                kind="manual switching" if options.manual_switching else "continuous",
                start_s=observer.start_s,
                end_s=observer.start_s + observer.observed_s,
            ),
            worst=min(margins, key=BY_MARGIN, default=None),
            failures=failures,
            checks=checks,
            source=supply,
            max_impedance_ohm=share and share * abs(circuit.reference_ohm),
            flicker=FlickerResult(
                lamp_v=observer.lamp_v,
                simulated=options.simulate_impedance,
                test_impedance_ohm=(circuit.test_ohm.real, circuit.test_ohm.imag),
                reference_impedance_ohm=(circuit.reference_ohm.real, circuit.reference_ohm.imag),
                declared_impedance_ohm=options.declared_impedance_ohm,
                drop=drop,
                pst={name: list(phase.pst) for name, phase in observer.phases.items()},
                runs={
                    name: [run[row] for run in observer.runs.dmax[:RUNS]]
                    for row, name in enumerate(observer.phases)
                    if options.manual_switching
                },
            ),
        )
        return Draft(record, findings)

    def _checks(
        self, results: list[limits.Result], observer: FlickerObserver
    ) -> tuple[list[Check], list[Margin]]:
        checks: list[Check] = []
        margins = []
        for result in results:
            if (margin := result.margin()) is None:
                checks.append(result.not_checked())
                continue
            margin = self.budgets.decide(margin, limits.uncertainty(margin, observer, self.budgets))
            check = as_check(margin)
            # Each phase's Tmax comes right after its dc and dmax.
            excused = result.quantity == "tmax" and all(c.verdict == "pass" for c in checks[-2:])
            if excused and self._options.conditional and check.verdict == "fail":
                text = f"{check.text}, which counts as met since dc and dmax are"
                check = replace(check, verdict="pass", text=text)
            else:
                margins.append(margin)
            checks.append(check)
        return checks, margins
