"""IEC 61000-3-3 and -3-11: one test, whose limits the second also turns into an impedance."""

import math
from typing import Final

from msgspec.structs import replace

from harmonicd.client import HalfCycles, Samples, Window
from harmonicd.errors import require
from harmonicd.flicker_severity import SHORT_TERM_S

from ..flicker import grounds, limits, validity
from ..flicker.manual_switching import RUN_S, RUNS
from ..flicker.observer import FlickerObserver
from ..options import Flag, Options
from ..verdict import Check, FlickerResult, Margin, Verdict
from .assessment import as_check, exceeded
from .emission_options import BENCH_FLAGS, check_bench
from .standard import Examined, Outcome, Standard, StandardTest, reasons_of

# Live, the flickermeter is waited for this long after the skip.
_PATIENCE_S: Final = 30.0
_CERTAIN: Final = "The observation is incomplete, but no more of it could undo this failure."


class FlickerTest(StandardTest):
    def __init__(self, options: Options) -> None:
        self._options: Final = options
        self._conditional: Final = grounds.is_conditional(options)
        self._observer: FlickerObserver | None = None
        self._unfit: str | None = None
        self._early: list[HalfCycles] = []
        self._simulation = None
        if options.simulate_impedance and not options.rehearsal:
            from ..flicker.simulated_impedance import SimulatedImpedance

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

    def conclude(self, blank: Verdict, recorded_s: float) -> Outcome:
        self.finish()
        if (observer := self._observer) is None:
            reasons = blank.reasons or [self._unfit or "No window was measured."]
            return Outcome(replace(blank, reasons=reasons))
        partial = blank.partial and not observer.complete
        lacking = None if partial else validity.shortfall(observer, self._options)
        record, _ = self.examine(replace(blank, reasons=blank.reasons * partial, partial=partial))
        # Pst and the mean of the runs are known only at the end, but a change has happened.
        changed = {each.quantity for each in record.failures} & {"dc", "dmax", "tmax"}
        ran = observer.ran is not False and not self._options.manual_switching
        if lacking and record.verdict == "fail" and changed and ran:
            record = replace(record, notes=[_CERTAIN, *record.notes])
        elif lacking:
            faults = record.reasons if record.verdict == "invalid" else []
            record = replace(record, verdict="invalid", reasons=[*faults, lacking])
        return Outcome(record, flicker=observer)

    def examine(self, blank: Verdict) -> Examined:
        options, observer = self._options, self._observer
        if observer is None:
            return Examined(blank, {"Signal": [self._unfit] if self._unfit else []})
        faults = {
            "Signal": [*blank.reasons, *validity.data_faults(observer)],
            "Polarity": [*validity.polarity_faults(observer, options)],
        }
        if observer.start_s is None:
            faults["Signal"] += [validity.NEVER_SETTLED] if options.rehearsal else []
            return Examined(replace(blank, reasons=reasons_of(faults)), faults)
        circuit = observer.circuit
        supply = observer.supply.result(
            circuit.mains.measured_v, observer.mains_hz, options.waive_supply
        )
        faults["Supply"], notes = grounds.on_supply(observer, options, supply)
        found = limits.findings(observer, options)
        share = limits.impedance_share(found) if self._conditional else None
        if options.declared_impedance_ohm:
            declared = options.declared_impedance_ohm / abs(circuit.reference_ohm)
            found = limits.for_impedance(found, declared)
        checks, margins = self._checks(found, observer)
        failures = sorted(exceeded(margins), key=lambda each: each.margin_percent)
        drop = None if options.simulate_impedance else observer.impedance.check()
        impedance = grounds.on_impedance(observer, options, drop, margins, bool(failures))
        faults["Impedance"], cautions = impedance.faults, impedance.cautions
        invalid = reasons_of(faults)
        if not options.manual_switching:
            cautions += validity.plt_risk(observer)
        lacking = {
            "Plt": any(check.verdict == "not_checked" for check in checks),
            "the impedance": drop and drop.verdict == "not_checked",
            "the supply": supply.verdict == "not_checked" and not supply.waived,
        }
        record = replace(
            blank,
            verdict="invalid" if invalid else "fail" if failures else "pass",
            reasons=invalid or [each.text for each in failures],
            notes=cautions + impedance.notes + notes,
            cautions=cautions,
            unassessed=[name for name, lacks in lacking.items() if lacks],
            unchecked=list(grounds.unchecked(observer, options)),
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
        return Examined(record, faults)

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
            if each.quantity == "tmax" and self._conditional and met and check.verdict == "fail":
                text = f"{check.text}, which counts as met since dc and dmax are"
                check = replace(check, verdict="pass", text=text)
            else:
                margins.append(margin)
            checks.append(check)
        return checks, margins


def _impedance(text: str) -> tuple[float, float]:
    try:
        resistance, reactance = map(float, text.split(","))
    except ValueError:
        raise ValueError("give R,X in ohms with decimal points, such as 0.25,0.15") from None
    return resistance, reactance


def _check(options: Options) -> None:
    check_bench(options)
    limit = options.dmax_limit_percent
    require(limit in (4, 6, 7), f"--dmax-limit is {limit:g}; use 4, 6 or 7")
    given = options.test_impedance_ohm or (1.0, 1.0)
    require(
        len(given) == 2 and all(0 <= part <= 1e3 for part in given) and math.hypot(*given) > 1e-4,
        f"--test-impedance is {given}; give R,X from 0 to 1000 ohms, and not both 0",
    )


_FLAGS: Final = (
    Flag(
        "--dmax-limit",
        "dmax_limit_percent",
        "[4|6|7]",
        "The limit on dmax in %. 6: switched by hand, or with a delayed restart. "
        "7: attended, or switched on at most twice a day.",
    ),
    Flag(
        "--test-impedance",
        "test_impedance_ohm",
        "R,X",
        "The ohms tested on, of the loop on one phase and of each line on three.  "
        "[default: the reference impedance]",
        parse=_impedance,
    ),
    Flag(
        "--simulate-impedance",
        "simulate_impedance",
        None,
        "Compute the voltage behind the impedance from the current, for pre-compliance.",
    ),
    Flag(
        "--manual-switching",
        "manual_switching",
        None,
        "Take dmax from 24 runs that are switched by hand.",
    ),
)
_DECLARED: Final = Flag(
    "--declared-impedance",
    "declared_impedance_ohm",
    "OHMS",
    "IEC 61000-3-11: judge for this highest supply impedance.  [default: the reference one]",
)
IEC_61000_3_3: Final = Standard(
    "iec61000-3-3",
    "IEC 61000-3-3",
    FlickerTest,
    BENCH_FLAGS + _FLAGS,
    _check,
    lambda options, plots: ("samples" if options.simulate_impedance else "half_cycles",),
    {"2013": ":2013"},
    "Voltage changes and flicker",
    "flicker",
    live_s=lambda options: None if options.manual_switching else SHORT_TERM_S,
    shortest_s=lambda options: RUNS * RUN_S if options.manual_switching else SHORT_TERM_S,
)
IEC_61000_3_11: Final = IEC_61000_3_3._replace(
    name="iec61000-3-11",
    title="IEC 61000-3-11",
    options=(*IEC_61000_3_3.options, _DECLARED),
    editions=None,
)
