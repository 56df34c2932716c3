"""What the supply and the impedance of a flicker test mean for its verdict."""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

from ..observation.observation_notes import WAIVED, supply_faults
from ..options import Options
from ..verdict import DropCheck, Margin, SupplyResult
from . import validity
from .impedance import wrong_impedance
from .observer import FlickerObserver

_EXACT: Final = 0.02  # The check of the impedance is no finer than this.


class Remarks(NamedTuple):
    faults: list[str]
    cautions: list[str]
    notes: list[str]


def on_supply(
    observer: FlickerObserver, options: Options, supply: SupplyResult
) -> tuple[list[str], list[str]]:
    """The reasons for an invalid test, and the notes."""
    faults, doubts = [*validity.level_faults(observer)], [*validity.supply_doubts(observer)]
    notes = [*_grounds(observer, options), *(doubts if supply.waived else [])]
    notes += validity.remarks(observer, options)
    if faults:  # All else would be measured against the wrong voltage.
        return faults, notes
    if supply.verdict == "not_checked":
        notes.append(f"The supply was not checked in full: {'; '.join(supply.reasons)}.")
    elif supply.verdict == "fail":
        faults += supply_faults(supply)
    if doubts and not supply.waived:
        faults += [
            *doubts[:-1],
            f"{doubts[-1]} --waive-supply applies the limits all the same.",
        ]
    return faults, notes


def on_impedance(
    observer: FlickerObserver,
    options: Options,
    drop: DropCheck | None,
    margins: list[Margin],
    failed: bool,
) -> Remarks:
    found = Remarks([], [], [])
    if drop is None:
        return found
    if drop.verdict == "fail":
        found.faults.append(wrong_impedance(drop, observer.circuit))
        return found
    if drop.verdict == "not_checked":
        found.cautions.append(
            f"Nothing confirms that the test impedance was in the circuit: {drop.text}. "
            "Without it any equipment passes. To confirm it, measure the current, and switch "
            "the equipment on during the test."
        )
    elif drop.ratio and abs(drop.ratio - 1) > _EXACT:
        uses = (m.value / m.allowed for m in margins if m.quantity != "tmax")
        if (use := max(uses)) > 1 >= use / drop.ratio or use / drop.ratio > 1 >= use:
            found.cautions.append(
                f"The impedance seems to be {100 * drop.ratio:.0f} % of what was stated. On the "
                f"stated one, the equipment would {'pass' if use > 1 else 'fail'}, at "
                f"{100 * use / drop.ratio:.0f} % of a limit. Give the true --test-impedance."
            )
    scaled, load = not math.isclose(observer.circuit.scale, 1), validity.load_drop(observer)
    if load.too_large and (scaled or is_conditional(options)):
        # A failure holds all the more on a supply that lets the equipment draw more.
        (found.cautions if failed else found.faults).append(load.text)
    elif scaled:
        (found.cautions if load.too_small else found.notes).append(load.text)
    return found


def _grounds(observer: FlickerObserver, options: Options) -> Iterator[str]:
    circuit = observer.circuit
    if options.simulate_impedance:
        yield (
            "The voltage was computed from the current, so the equipment did not feel the "
            "drop: this is a pre-compliance result."
        )
    if options.waive_supply:
        yield WAIVED
    if not math.isclose(circuit.scale, 1):
        yield f"The results were multiplied by Zref / Ztest = {circuit.scale:.4g}."
        resistance, reactance = circuit.test_ohm.real, circuit.test_ohm.imag
        if not 0.5 * resistance <= reactance <= 0.75 * resistance:
            yield "The test impedance's X/R is outside 0.5 to 0.75, so scaling may mislead."


def unchecked(observer: FlickerObserver, options: Options) -> Iterator[str]:
    yield "How a steady state is found, and from it dc, dmax and Tmax."
    yield "The tolerances of the supply's voltage, frequency and THD."
    if options.simulate_impedance:
        yield "That the voltage changes may be computed from the current."
    if options.manual_switching:
        yield "That a run of manual switching ends with switching off, and what it exempts."
    if is_conditional(options) or not math.isclose(observer.circuit.scale, 1):
        yield (
            "The scaling from the test impedance, the drop that it calls for, and the formula "
            "for the highest impedance."
        )


def is_conditional(options: Options) -> bool:
    """Whether the test is for connection to a supply of a stated impedance."""
    return options.standard == "iec61000-3-11"
