"""One test from its first window to its verdict, the same live and on a recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Final

from msgspec.structs import replace

from harmonicd.client import Missed, Restarted, Waveform, Window
from harmonicd.formatting import MARKING_1991

from .formatting import period
from .observation.mains import find_mains
from .observation.observation_notes import (
    data_faults,
    edge_time_s,
    remarks,
    shortfall,
    supply_faults,
)
from .observation.observer import Observer
from .observation.statistics import HarmonicCourse, Tally
from .observation.supply import requirement
from .observation.validity import line_voltage_faults, scale_faults, unfit_method
from .observation.waveform import Snapshot
from .plan import Plan
from .standards.assessment import Assessment
from .standards.iec61000_3_2 import assess_class
from .standards.iec61000_3_12 import assess_by_rsce
from .verdict import Instrument, Observation, PhaseResult, SupplyResult, Verdict, known

# Live, equipment that is off is waited for this long, or for the duration if that is longer.
_PATIENCE_S: Final = 30.0
_JUST_ENOUGH: Final = (
    "The recording is just long enough. The observation is up to 0.5 s shorter, since it counts "
    "only whole windows."
)


@dataclass(frozen=True)
class Outcome:
    """A verdict, with what only the report's plots need."""

    record: Verdict
    trend: HarmonicCourse | None = None
    snapshot: Snapshot | None = None


class Judge:
    """Feed it records until it is `done` or they end, then call `conclude`."""

    def __init__(self, plan: Plan) -> None:
        self._plan: Final = plan
        self._observer: Observer | None = None
        self._stopped: str | None = None
        self._missed = False

    @property
    def done(self) -> bool:
        observer, target_s = self._observer, self._plan.target_s
        if self._stopped or observer is None or target_s is None:
            return bool(self._stopped)
        given_up = self._plan.live and observer.off_s >= max(target_s, _PATIENCE_S)
        return observer.complete or given_up

    @property
    def elapsed_s(self) -> float:
        return self._observer.elapsed_s if self._observer else 0.0

    @property
    def observed_s(self) -> float:
        return self._observer.observed_s if self._observer else 0.0

    @property
    def never_locked(self) -> bool:
        return self._observer is not None and self._observer.locked is None

    def feed(self, item: object) -> None:
        """Take a window, a waveform or a subscriber's notice; other records are ignored."""
        if self.done:
            return
        observer = self._observer
        if isinstance(item, Window):
            self._add(item)
        elif observer and isinstance(item, Waveform) and item.run == observer.first.run:
            observer.add_waveform(item)
        elif observer and isinstance(item, Missed) and item.topic == "window":
            self._missed = True
        elif observer and isinstance(item, Restarted):
            self._restarted()

    def _add(self, window: Window) -> None:
        if self._observer is None:
            self._stopped = unfit_method(window)
            if self._stopped:
                return
            self._observer = Observer(window, self._plan)
        if window.run != self._observer.first.run:
            self._restarted()
        else:
            # From here the observer sees the hole for itself, in `seq`.
            self._missed = False
            self._observer.add_window(window)

    def _restarted(self) -> None:
        self._stopped = f"The daemon restarted at {period(self.elapsed_s)}."

    def so_far(self) -> Verdict:
        """The verdict on what has come, leaving aside that more is needed."""
        return self._verdict([], Instrument())

    def conclude(
        self,
        *,
        cut_short: str | None = None,
        version: str = "",
        source: str = "",
        source_notes: list[str] | None = None,
        warnings: Sequence[str] = (),
        recorded_s: float = 0.0,
    ) -> Outcome:
        """End the test. `cut_short` says why the windows ended early, if they did.

        `recorded_s` is the length of a recording: one that is just long enough stays so, although
        whole windows cover a little less. `warnings` go first among the notes.
        """
        observer = self._observer
        if observer:
            observer.finish()
        early = self._stopped or cut_short
        if observer and observer.complete:
            early = None
        reasons = [early] if early else []
        if observer and not observer.complete and self._missed:
            reasons.append("The last windows were missed on the way from the daemon.")
        if observer and not early:
            lacking = shortfall(observer, self._plan, edge_time_s(observer, self._plan, recorded_s))
            reasons += lacking
            if not lacking and shortfall(observer, self._plan, 0.0):
                warnings = [*warnings, _JUST_ENOUGH]
        elif not early:
            reasons.append("No window was measured.")
        origin = Instrument(version=version, source=source, source_notes=source_notes or [])
        record = self._verdict(reasons, origin)
        record = replace(
            record,
            notes=[*warnings, *record.notes],
            partial=bool(early and (observer or cut_short)),
            issued=datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        )
        return Outcome(record, observer.trend, observer.snapshot) if observer else Outcome(record)

    def _verdict(self, reasons: list[str], origin: Instrument) -> Verdict:
        plan, observer = self._plan, self._observer
        record = Verdict(
            verdict="invalid",
            reasons=reasons,
            standard=plan.standard or "limits-file",
            standard_edition=plan.edition,
            equipment_class=plan.equipment_class,
            title=plan.title,
            observation_s=0.0,
            observation=Observation(
                kind=plan.observation,
                skip_s=plan.skip_s,
                requested_s=plan.target_s,
                cycle_s=plan.cycle_s,
            ),
            declared_power_w=plan.declared_power_w,
            declared_fundamental_a=plan.declared_fundamental_a,
            declared_power_factor=plan.declared_power_factor,
            phases={},
            source=SupplyResult(verdict="not_checked", waived=plan.waive_supply),
            instrument=origin,
            details=plan.details,
        )
        if observer is None:
            return record
        tally = observer.judged()
        record = replace(
            record,
            reasons=reasons + data_faults(observer, tally),
            notes=remarks(observer, tally, angles_used=False),
            time=observer.first.time,
            phases={name: PhaseResult() for name in tally.currents},
            instrument=replace(origin, **_settings(observer.locked or observer.first)),
        )
        return _with_findings(record, plan, observer, tally) if tally.windows else record


def _settings(window: Window) -> dict[str, Any]:
    nearest_hz = window.frequency_hz and (50.0 if window.frequency_hz < 55 else 60.0)
    return {
        "edition": window.edition,
        "grouping": window.grouping and window.edition != "1.0",
        "marking": MARKING_1991 if window.edition == "1.0" else None,
        "sample_rate_hz": window.sample_rate_hz,
        "nominal_frequency_hz": window.nominal_frequency_hz or nearest_hz,
        "cycles": window.cycles,
    }


def _with_findings(record: Verdict, plan: Plan, observer: Observer, tally: Tally) -> Verdict:
    mains = find_mains(plan, tally)
    if plan.by_rsce:
        found = assess_by_rsce(plan, tally, mains)
    else:
        highest_w = float(observer.whole["total_w"].max)
        found = assess_class(plan, tally, highest_w, mains, observer.snapshot)

    own = plan.limits.rules.supply if plan.limits and not plan.standard else None
    rules = requirement(own or ("iec61000-3-12" if plan.by_rsce else "iec61000-4-7"))
    lacking = [name for name in tally.currents if name not in observer.bench.pairs]
    supply = observer.supply.result(
        rules,
        mains.measured_v,
        record.instrument.nominal_frequency_hz or 50.0,
        [] if tally.two_wattmeters else lacking,
    )
    supply = replace(supply, waived=plan.waive_supply)
    notes = found.notes + remarks(observer, tally, angles_used=bool(found.angles))
    if supply.waived:
        notes.insert(0, "The supply check was waived: this is a pre-compliance result.")
    if rules.status != "checked":
        found.unchecked.append(f"The requirements of {rules.title} on the supply.")

    invalid = record.reasons + line_voltage_faults(tally, mains)
    invalid += supply_faults(supply) + found.obstacles
    if supply.waived:
        invalid += scale_faults(tally, mains.measured_v)
    if supply.verdict == "pass" and observer.faults.reasons():
        # An interruption of the supply shows only in windows that are unfit to check it by.
        supply = replace(supply, verdict="not_checked", reasons=["some of the data was damaged"])
    failures = found.failures()
    if invalid:
        verdict, reasons = "invalid", invalid
    elif found.exemption:
        verdict, reasons = "exempt", [found.exemption]
    else:
        verdict, reasons = "fail" if failures else "pass", [each.text for each in failures]
    return replace(
        record,
        verdict=verdict,
        reasons=reasons,
        unchecked=found.unchecked,
        notes=list(dict.fromkeys(notes)),
        table=found.table,
        observation_s=tally.duration_s,
        observation=replace(
            record.observation,
            start_s=tally.start_s,
            end_s=tally.end_s,
            left_out_s=observer.off_s + observer.starting_s,
            windows=tally.windows,
        ),
        power_w=found.power_w,
        measured_power_w=known(tally["total_w"].max),
        frequency_hz=known(tally["frequency_hz"].mean),
        worst=found.worst(),
        failures=failures,
        sums=[margin for margin in found.extra if margin.rule == "mean"],
        relaxations=found.comparison.relaxations(),
        alternatives=found.alternatives,
        angles=found.angles,
        short_circuit=found.short_circuit,
        phases={name: _phase(tally, found, index) for index, name in enumerate(tally.currents)},
        source=supply,
    )


def _phase(tally: Tally, found: Assessment, index: int) -> PhaseResult:
    fundamental_a, thc_a = tally["group_a"].mean[index, 1], tally["thc_a"].mean[index]
    return PhaseResult(
        voltage_v=known(tally["phase_v"].mean[index]),
        current_a=known(tally["rms_a"].mean[index]),
        fundamental_a=known(fundamental_a),
        power_w=known(tally["power_w"].mean[index]),
        power_factor=known(tally["power_factor"].mean[index]),
        thd_percent=known(thc_a / fundamental_a * 100) if fundamental_a else None,
        thc_a=known(thc_a),
        pohc_a=known(tally["pohc_a"].mean[index]),
        pohc_limit_a=known(found.comparison.pohc_limit_a[index]),
        disregard_below_a=known(found.comparison.disregard_a[index]),
        max_fundamental_a=known(tally["group_a"].max[index, 1]),
        power_factor_at_max=known(tally.power_factor_at_max[index]),
        orders=found.comparison.orders(index),
    )
