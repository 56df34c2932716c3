"""The faults, cautions and notes on the supply and the impedance of a flicker test."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Final

from harmonicd.common.formatting import duration, impedance
from harmonicd.diagnostics import Diagnostic, Part, Setting

from ..core.findings import Findings
from ..core.verdict import Margin
from ..core.verdict_sections import DropCheck, SupplyResult
from ..equipment.source_checks import WAIVE_SUPPLY, WAIVED, supply_fault
from .observer import FlickerObserver
from .validity import note_observation

_LEVEL_WITHIN: Final = 0.2  # Of the nominal voltage. The next mains system is further off.
_DIP_PERCENT: Final = 10.0
_RATIO_RESOLUTION: Final = 0.02  # The check of the impedance is no more accurate than this.
# The drop that IEC 61000-3-11 asks for on the test impedance: since 2017, and before.
_DROP_PERCENT, _OLD_DROP_PERCENT = (2.0, 9.0), (3.0, 5.0)


def check_supply(observer: FlickerObserver, supply: SupplyResult, findings: Findings) -> None:
    """Add the findings on the supply, and the notes on how the test was made."""
    _note_method(observer, findings)
    change, percent = _change_from_supply(observer)
    waivable = [*filter(None, [_scope_fault(observer), change if percent > _DIP_PERCENT else None])]
    if supply.waived:
        findings.notes += waivable
    if change and 1 < percent <= _DIP_PERCENT:
        findings.notes.append(change)
    note_observation(observer, findings)
    if fault := _level_fault(observer):
        # The other checks would use the wrong nominal voltage.
        findings.add_faults("Supply", [fault])
        return
    if supply.verdict == "not_checked":
        text = f"The supply was not checked in full: {'; '.join(supply.reasons)}."
        findings.note("supply_not_checked", text)
    elif supply.verdict == "fail":
        findings.add_faults("Supply", [supply_fault(supply)])
    if waivable and not supply.waived:
        remedy = "To apply the limits anyway, give ", WAIVE_SUPPLY, "."
        findings.add_faults("Supply", [*waivable[:-1], replace(waivable[-1], remedy=remedy)])


def _level_fault(observer: FlickerObserver) -> Diagnostic | None:
    nominal_v = observer.circuit.mains.measured_v
    for name, highest_v in observer.highest_v.items() if observer.observed_s else ():
        if abs(highest_v / nominal_v - 1) > _LEVEL_WITHIN:
            text = f"{name} is {highest_v:.4g} V, and the changes would be in % of {nominal_v:g} V."
            cure = "Check its scale, or give ", Setting("nominal_voltage_v")
            remedy = *cure, ". On three phases, measure to neutral."
            return Diagnostic("voltage_far_from_nominal", text, name, remedy)
    return None


def _scope_fault(observer: FlickerObserver) -> Diagnostic | None:
    phase_v, hz = observer.circuit.mains.phase_v, observer.mains_hz
    lamp = " with the 120 V lamp" if observer.lamp_v == 120 else ""
    if hz == 50 and 220 <= phase_v <= 250 and not lamp:
        return None
    actual = f"{phase_v:g} V at {hz:g} Hz{lamp}"
    text = f"The limits are for 220 to 250 V at 50 Hz, and this is {actual}."
    return Diagnostic("mains_outside_scope", text)


def _change_from_supply(observer: FlickerObserver) -> tuple[Diagnostic | None, float]:
    """A finding if the supply caused the largest change, and the size of that change in per cent.

    The sign is a current that changed no more than that of a resistor or a constant power would.
    """
    by_voltage = [(phase.changes, name) for name, phase in observer.phases.items() if phase.changes]
    changes, name = max(by_voltage, key=lambda pair: pair[0].dmax.value)
    percent, at_s = changes.dmax.value / observer.circuit.scale, changes.dmax.at_s or 0.0
    if not (observer.circuit.phases[name] and (close_up := changes.close_up)):
        return None, percent
    after_a, before_a = close_up.current_a, close_up.current_before_a
    if not abs(after_a - before_a) / (max(after_a, before_a) or 1.0) * 100 <= 1.5 * percent:
        return None, percent
    text = (
        f"The change of {percent:.1f} % on {name} at {duration(at_s)} came with no matching change "
        "of the current, so the supply seems to have caused it."
    )
    return Diagnostic("change_from_supply", text, name), percent


def check_impedance(
    observer: FlickerObserver, drop: DropCheck, margins: list[Margin], findings: Findings
) -> None:
    """Add the findings on a real test impedance. Call it once the failures are in `findings`."""
    if drop.verdict == "fail":
        findings.add_faults("Impedance", [_wrong_impedance(drop, observer.circuit.test_ohm)])
        return
    if drop.verdict == "not_checked":
        findings.caution(
            "impedance_not_confirmed",
            f"Nothing confirms that the test impedance was in the circuit: {drop.text}. "
            "Without it any equipment passes. To confirm it, measure the current, and switch "
            "the equipment on during the test.",
        )
    elif drop.ratio and abs(drop.ratio - 1) > _RATIO_RESOLUTION:
        usage = max(m.value / m.allowed for m in margins if m.quantity != "tmax")
        if (usage > 1) != (usage / drop.ratio > 1):
            findings.caution(
                "impedance_changes_verdict",
                f"The impedance seems to be {100 * drop.ratio:.0f} % of what was stated. On the "
                f"stated one, the equipment would {'pass' if usage > 1 else 'fail'}, at "
                f"{100 * usage / drop.ratio:.0f} % of a limit.",
                "Give the true one with ",
                Setting("test_impedance_ohm"),
                ".",
            )
    _check_drop_range(observer, findings)


def _wrong_impedance(drop: DropCheck, stated_ohm: complex) -> Diagnostic:
    stated = impedance((stated_ohm.real, stated_ohm.imag))
    text = f"The circuit does not have the impedance of {stated}: {drop.text}."
    simulate, true_one = Setting("simulate_impedance", True), Setting("test_impedance_ohm")
    remedy: tuple[Part, ...] = "Connect it, or give ", simulate, " for a pre-compliance result."
    if drop.ratio and drop.ratio > 0.1:
        text += f" It seems to be {100 * drop.ratio:.0f} % of that."
        cure = "Check it and the current's scale, and give the true one with "
        remedy = cure, true_one, "; or give ", simulate, "."
    return Diagnostic("wrong_impedance", text, remedy=remedy)


def _check_drop_range(observer: FlickerObserver, findings: Findings) -> None:
    """Results may be scaled only if the drop on the test impedance is within a range."""
    circuit, (low, high) = observer.circuit, _DROP_PERCENT
    changes = [phase.changes for phase in observer.phases.values() if phase.changes]
    steady_percent = 100 * observer.impedance.steady_drop_v / circuit.mains.measured_v
    percent = max(steady_percent, *(c.dc.value / circuit.scale for c in changes))
    if percent < low:  # Equipment that draws short pulses has no steady drop.
        percent = max(percent, min(high, max(c.dmax.value for c in changes) / circuit.scale))
    text = (
        f"The equipment caused a drop of {percent:.2f} % on the test impedance, and scaling from "
        f"it calls for {low:g} to {high:g} %"
    )
    if percent > high and (circuit.scaled or observer.options.conditional):
        text += ": on a stiffer supply it may draw more. Test on a lower impedance."
        if findings.failures:  # With more current, it would fail too.
            findings.caution("drop_too_large", text)
        else:
            findings.fault("Impedance", "drop_too_large", text)
    elif circuit.scaled and percent < low:
        findings.caution("drop_too_small", f"{text}. Test on a higher impedance.")
    elif circuit.scaled:
        if not _OLD_DROP_PERCENT[0] <= percent <= _OLD_DROP_PERCENT[1]:
            text += " since 2017, and before that for 3 to 5 %"
        findings.notes.insert(0, Diagnostic("drop_within_range", f"{text}."))


def _note_method(observer: FlickerObserver, findings: Findings) -> None:
    circuit = observer.circuit
    if observer.options.simulate_impedance:
        findings.note(
            "impedance_simulated",
            "The voltage was computed from the current, so the equipment did not feel the "
            "drop: this is a pre-compliance result.",
        )
    if observer.options.waive_supply:
        findings.notes.append(WAIVED)
    if circuit.scaled:
        text = f"The results were multiplied by Zref / Ztest = {circuit.scale:.4g}."
        findings.note("results_scaled", text)
        resistance, reactance = circuit.test_ohm.real, circuit.test_ohm.imag
        if not 0.5 * resistance <= reactance <= 0.75 * resistance:
            text = "The test impedance's X/R is outside 0.5 to 0.75, so scaling may mislead."
            findings.note("impedance_angle_out_of_range", text)


def unchecked(observer: FlickerObserver) -> Iterator[str]:
    """The rules that this test used, and that no source confirms."""
    yield "How a steady state is found, and from it dc, dmax and Tmax."
    yield "The tolerances of the supply's voltage, frequency and THD."
    if observer.options.simulate_impedance:
        yield "That the voltage changes may be computed from the current."
    if observer.options.manual_switching:
        yield "That a run of manual switching ends with switching off, and what it exempts."
    if observer.options.conditional or observer.circuit.scaled:
        yield (
            "The scaling from the test impedance, the drop that it calls for, and the formula "
            "for the highest impedance."
        )
