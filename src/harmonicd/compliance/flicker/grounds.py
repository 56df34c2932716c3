"""What the supply and the impedance of a flicker test mean for its verdict."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Final

from harmonicd.diagnostics import Diagnostic, Setting

from ..core.findings import Findings
from ..core.verdict import Margin
from ..core.verdict_sections import DropCheck, SupplyResult
from ..equipment.source_checks import WAIVE_SUPPLY, WAIVED, supply_fault
from . import validity
from .impedance import wrong_impedance
from .observer import FlickerObserver
from .options import FlickerOptions

_EXACT: Final = 0.02  # The check of the impedance is no finer than this.


def heed_supply(
    observer: FlickerObserver, options: FlickerOptions, supply: SupplyResult, findings: Findings
) -> None:
    """Add the findings on the supply, and the notes on how the test was made."""
    doubts = [*validity.supply_doubts(observer)]
    _note_method(observer, options, findings)
    if supply.waived:
        findings.notes += doubts
    validity.note_observation(observer, options, findings)
    if fault := validity.level_fault(observer):
        # All else would be measured against the wrong voltage.
        findings.add_faults("Supply", [fault])
        return
    if supply.verdict == "not_checked":
        text = f"The supply was not checked in full: {'; '.join(supply.reasons)}."
        findings.note("supply_not_checked", text)
    elif supply.verdict == "fail":
        findings.add_faults("Supply", [supply_fault(supply)])
    if doubts and not supply.waived:
        remedy = "To apply the limits all the same, give ", WAIVE_SUPPLY, "."
        findings.add_faults("Supply", [*doubts[:-1], replace(doubts[-1], remedy=remedy)])


def heed_impedance(
    observer: FlickerObserver,
    options: FlickerOptions,
    drop: DropCheck,
    margins: list[Margin],
    findings: Findings,
) -> None:
    """Add the findings on a real test impedance. Call it once the failures are in `findings`."""
    if drop.verdict == "fail":
        findings.add_faults("Impedance", [wrong_impedance(drop, observer.circuit)])
        return
    if drop.verdict == "not_checked":
        findings.caution(
            "impedance_not_confirmed",
            f"Nothing confirms that the test impedance was in the circuit: {drop.text}. "
            "Without it any equipment passes. To confirm it, measure the current, and switch "
            "the equipment on during the test.",
        )
    elif drop.ratio and abs(drop.ratio - 1) > _EXACT:
        uses = (m.value / m.allowed for m in margins if m.quantity != "tmax")
        if (use := max(uses)) > 1 >= use / drop.ratio or use / drop.ratio > 1 >= use:
            findings.caution(
                "impedance_decides",
                f"The impedance seems to be {100 * drop.ratio:.0f} % of what was stated. On the "
                f"stated one, the equipment would {'pass' if use > 1 else 'fail'}, at "
                f"{100 * use / drop.ratio:.0f} % of a limit.",
                *("Give the true one with ", Setting("test_impedance_ohm"), "."),
            )
    scaled, load = not math.isclose(observer.circuit.scale, 1), validity.load_drop(observer)
    if load.too_large and (scaled or options.conditional):
        if findings.failures:  # It would fail all the more on a supply that lets it draw more.
            findings.caution("drop_too_large", load.text)
        else:
            findings.fault("Impedance", "drop_too_large", load.text)
    elif scaled and load.too_small:
        findings.caution("drop_too_small", load.text)
    elif scaled:
        findings.notes.insert(0, Diagnostic("drop_on_impedance", load.text))


def _note_method(observer: FlickerObserver, options: FlickerOptions, findings: Findings) -> None:
    circuit = observer.circuit
    if options.simulate_impedance:
        findings.note(
            "impedance_simulated",
            "The voltage was computed from the current, so the equipment did not feel the "
            "drop: this is a pre-compliance result.",
        )
    if options.waive_supply:
        findings.notes.append(WAIVED)
    if not math.isclose(circuit.scale, 1):
        text = f"The results were multiplied by Zref / Ztest = {circuit.scale:.4g}."
        findings.note("results_scaled", text)
        resistance, reactance = circuit.test_ohm.real, circuit.test_ohm.imag
        if not 0.5 * resistance <= reactance <= 0.75 * resistance:
            text = "The test impedance's X/R is outside 0.5 to 0.75, so scaling may mislead."
            findings.note("impedance_angle", text)


def unchecked(observer: FlickerObserver, options: FlickerOptions) -> Iterator[str]:
    yield "How a steady state is found, and from it dc, dmax and Tmax."
    yield "The tolerances of the supply's voltage, frequency and THD."
    if options.simulate_impedance:
        yield "That the voltage changes may be computed from the current."
    if options.manual_switching:
        yield "That a run of manual switching ends with switching off, and what it exempts."
    if options.conditional or not math.isclose(observer.circuit.scale, 1):
        yield (
            "The scaling from the test impedance, the drop that it calls for, and the formula "
            "for the highest impedance."
        )
