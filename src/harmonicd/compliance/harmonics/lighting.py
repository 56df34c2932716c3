"""Lighting of up to 25 W, which passes IEC 61000-3-2 by any one of three alternatives."""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np

from harmonicd.common.formatting import duration

from ..core.verdict import Margin
from ..core.verdict_sections import Alternative, Angles
from .assessment import THC_WEIGHTS, Assessment, Evidence, OrderSum
from .comparison import Comparison, compare
from .limit_basis import PhaseBases
from .limit_tables import LimitTable, built_in, class_table

# Alternative (b): the latest start, the latest peak and the earliest end of the current.
START_DEG, PEAK_DEG, END_DEG = 60.0, 65.0, 90.0
_THD_PERCENT: Final = 70.0


@dataclass
class _Attempt:
    """The observation compared with one alternative."""

    name: str
    table: LimitTable
    comparison: Comparison
    complete: bool = True
    """False if the alternative needs angles that could not be measured."""

    def describe(self) -> Alternative:
        failed, worst = self.comparison.failed, self.comparison.worst()
        if not (failed or self.complete):
            text = "the harmonics are within the limits, but the angles could not be measured"
            return Alternative(name=self.name, verdict="not_checked", text=text)
        text = worst.text if worst else "every harmonic is small enough to be disregarded"
        return Alternative(name=self.name, verdict="fail" if failed else "pass", text=text)


def assess_low_power(
    evidence: Evidence, bases: PhaseBases, edition: str, result: Assessment
) -> None:
    """Fill `result` from the first alternative that passes, or else from the one nearest to it."""
    options, stats, _, observer, budgets, _ = evidence
    snapshot, hz = observer.snapshot, float(stats.frequencies_hz[1])

    def attempt(name: str, table: LimitTable) -> _Attempt:
        limits = bases.limits(table)
        return _Attempt(name, table, compare(stats, limits, table.rules, budgets, result.unchecked))

    by_shape = attempt("(b) orders 3 and 5, and waveform", built_in("iec61000-3-2-lighting-b"))
    result.angles = snapshot.angles if snapshot else {}
    by_shape.complete = set(result.angles) == set(stats.currents)
    peaks = [snapshot.peak] if snapshot else []
    if options.dimmed and len(settings := observer.dimmer.steady()) > 1:
        peaks = [setting.peak for setting in settings if setting.peak]
        by_shape.complete &= len(peaks) == len(settings)
    for _, time_s, by_current in peaks:
        for name, angles in by_current.items():
            pair = [name, observer.reader.pairs.get(name) or observer.reader.voltages[0]]
            uncertainty_deg = math.degrees(budgets.angle_rad(pair, hz))
            margins = _angle_margins(name, angles, edition, time_s)
            by_shape.comparison.extra += [budgets.decide(each, uncertainty_deg) for each in margins]
    attempts = [attempt("(a) limits per watt", class_table("D", edition)), by_shape]
    if edition != "2000":
        low_orders = attempt("(c) THD and low orders", built_in("iec61000-3-2-lighting-c"))
        fundamental_a = np.maximum(stats["group_a"].mean[:, 1], 1e-12)
        if options.dimmed:
            fundamental_a = np.array([basis.fundamental_a for basis in bases.bases])
        total = OrderSum("THD", stats["thc_a"].mean, fundamental_a, "the fundamental", THC_WEIGHTS)
        total.add_to(low_orders.comparison, evidence, stats["group_a"].mean, _THD_PERCENT)
        attempts.append(low_orders)

    passing = [a for a in attempts if a.complete and not a.comparison.failed]
    nearest = max(attempts, key=lambda a: a.comparison.margin_percent)
    chosen = passing[0] if passing else nearest
    bases.report(chosen.table, result)
    result.comparison = chosen.comparison
    result.table = f"IEC 61000-3-2, Class C up to 25 W, alternative {chosen.name}"
    result.alternatives = [a.describe() for a in attempts]
    if not (passing or by_shape.comparison.failed or options.rehearsal):
        result.cannot_apply(
            "angles_not_measured",
            "Only alternative (b) could pass, and its angles could not be measured: they need the "
            "voltage, and the waveform of the window with the highest current peak.",
        )


def _angle_margins(phase: str, angles: Angles, edition: str, at_s: float) -> list[Margin]:
    peak = ("last peak", angles.last_peak_deg) if edition == "2000" else ("peak", angles.peak_deg)
    rules = (
        ("start", angles.start_deg, START_DEG, 1),
        (*peak, PEAK_DEG, 1),
        ("end", angles.end_deg, END_DEG, -1),
    )
    return [
        Margin(
            phase=phase,
            quantity=f"{event} of the current",
            rule="waveform",
            value=angle_deg,
            allowed=allowed_deg,
            unit="°",
            margin_percent=sign * (1 - angle_deg / allowed_deg) * 100,
            at_s=at_s,
            text=f"{phase} waveform: the current has its {event} at {angle_deg:.1f}°, and "
            f"{allowed_deg:g}° is the {'latest' if sign > 0 else 'earliest'} allowed "
            f"(the cycle at {duration(at_s)})",
        )
        for event, angle_deg, allowed_deg, sign in rules
    ]
