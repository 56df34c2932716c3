"""IEC 61000-3-3 and -3-11: one test, whose limits the second also turns into an impedance."""

from typing import Final

from msgspec.structs import replace

from harmonicd.client import HalfCycles, Samples, Window
from harmonicd.diagnostics import Diagnostic

from ..core.family import Draft, StandardTest
from ..core.findings import Findings, as_failure
from ..core.verdict import Check, Margin, Verdict, as_check, exceeded
from ..core.verdict_sections import FlickerResult
from ..equipment.data_faults import NO_WINDOW
from . import grounds, limits, validity
from .manual_switching import RUNS
from .observer import FlickerObserver
from .options import FlickerOptions

# Live, the flickermeter is waited for this long after the skip.
_PATIENCE_S: Final = 30.0
_CERTAIN: Final = Diagnostic(
    "failure_is_certain",
    "The observation is incomplete, but no more of it could undo this failure.",
)


class FlickerTest(StandardTest):
    def __init__(self, options: FlickerOptions) -> None:
        self._options: Final = options
        self._observer: FlickerObserver | None = None
        self._unfit: Diagnostic | None = None
        self._early: list[HalfCycles] = []
        self._simulation = None
        if options.simulate_impedance and not options.rehearsal:
            from .simulated_impedance import SimulatedImpedance

            self._simulation = SimulatedImpedance(options)

    def feed(self, item: object) -> None:
        if isinstance(item, Window):
            if self._observer is None:
                self._unfit = validity.unfit_method(item, self._options)
                self._observer = None if self._unfit else FlickerObserver(item, self._options)
            if self._observer:
                self._observer.add_window(item)
        elif isinstance(item, Samples) and self._simulation:
            self._early += self._simulation.feed(item)
        elif isinstance(item, HalfCycles) and not self._simulation:
            self._early.append(item)
        self._take_stock()

    def _take_stock(self) -> None:
        options, observer = self._options, self._observer
        if observer is None:
            self.done = bool(self._unfit)
            return
        while self._early:
            observer.add_batch(self._early.pop(0))
        behind_s = observer.elapsed_s - (observer.start_s or options.skip_s) - observer.observed_s
        self.observed_s = observer.observed_s
        self.done = observer.complete or (options.live and behind_s > _PATIENCE_S)
        if options.manual_switching and observer.start_s is not None:
            self.prompt = observer.runs.prompt

    def finish(self) -> None:
        self._early += self._simulation.finish() if self._simulation else ()
        self._take_stock()
        if self._observer:
            self._observer.finish()

    def conclude(self, blank: Verdict, recorded_s: float) -> Draft:
        if (observer := self._observer) is None:
            faults = [] if blank.partial else [self._unfit or NO_WINDOW]
            return Draft(blank, Findings(faults={"Signal": faults}))
        record, findings, _ = self.examine(blank)
        if not blank.partial and (lacking := validity.shortfall(observer, self._options)):
            # Pst and the mean of the runs are known only at the end, but a change has happened.
            changed = {each.quantity for each in record.failures} & {"dc", "dmax", "tmax"}
            ran = observer.ran is not False and not self._options.manual_switching
            if findings.verdict == "fail" and changed and ran:
                findings.notes.insert(0, _CERTAIN)
            else:
                findings.add_faults("Length", [lacking])
        return Draft(record, findings, observer)

    def examine(self, blank: Verdict) -> Draft:
        options, observer, findings = self._options, self._observer, Findings()
        if observer is None:
            findings.add_faults("Signal", [self._unfit])
            return Draft(blank, findings)
        findings.add_faults("Signal", validity.data_faults(observer))
        findings.add_faults("Polarity", [validity.polarity_fault(observer, options)])
        if observer.start_s is None:
            findings.add_faults("Signal", [validity.NEVER_SETTLED] if options.rehearsal else [])
            return Draft(blank, findings)
        circuit = observer.circuit
        supply = observer.supply.result(
            circuit.mains.measured_v, observer.mains_hz, options.waive_supply
        )
        grounds.heed_supply(observer, options, supply, findings)
        found = limits.findings(observer, options)
        share = limits.impedance_share(found) if self._options.conditional else None
        if options.declared_impedance_ohm:
            declared = options.declared_impedance_ohm / abs(circuit.reference_ohm)
            found = limits.for_impedance(found, declared)
        checks, margins = self._checks(found, observer)
        failures = sorted(exceeded(margins), key=lambda each: each.margin_percent)
        findings.judged, findings.failures = True, [*map(as_failure, failures)]
        findings.unchecked += grounds.unchecked(observer, options)
        if drop := None if options.simulate_impedance else observer.impedance.check():
            grounds.heed_impedance(observer, options, drop, margins, findings)
        if not options.manual_switching:
            validity.warn_of_plt(observer, findings)
        lacking = {
            "Plt": any(check.verdict == "not_checked" for check in checks),
            "the impedance": drop and drop.verdict == "not_checked",
            "the supply": supply.verdict == "not_checked" and not supply.waived,
        }
        record = replace(
            blank,
            unassessed=[name for name, lacks in lacking.items() if lacks],
            observation_s=observer.observed_s,
            observation=replace(
                blank.observation,
                kind="manual switching" if options.manual_switching else "continuous",
                start_s=observer.start_s,
                end_s=observer.start_s + observer.observed_s,
            ),
            worst=min(margins, key=lambda each: each.margin_percent, default=None),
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
        self, found: list[limits.Found], observer: FlickerObserver
    ) -> tuple[list[Check], list[Margin]]:
        checks: list[Check] = []
        margins = []
        for each in found:
            if (margin := limits.margin(each)) is None:
                checks.append(limits.not_checked(each))
                continue
            margin = self.budgets.decide(margin, limits.uncertainty(margin, observer, self.budgets))
            check = as_check(margin)
            met = all(before.verdict == "pass" for before in checks[-2:])
            if (
                each.quantity == "tmax"
                and self._options.conditional
                and met
                and check.verdict == "fail"
            ):
                text = f"{check.text}, which counts as met since dc and dmax are"
                check = replace(check, verdict="pass", text=text)
            else:
                margins.append(margin)
            checks.append(check)
        return checks, margins
