"""The standards on flicker, and their part of the terminal, the report and the bench's check."""

import math
from pathlib import Path
from typing import Final

from harmonicd.client import Window
from harmonicd.common.formatting import impedance
from harmonicd.diagnostics import Setting

from ..core.family import BenchNote, Family, Standard, StandardTest
from ..core.verdict import Verdict
from ..equipment.source_checks import around, supply_level
from .options import VOLTAGE_PERCENT, FlickerOptions

_INRUSH: Final = "The voltage drops too far at a start. A soft start, or an inrush limiter, helps."
_TOO_OFTEN: Final = "The load changes too often. Switch less power, switch less often, or ramp it."
_CURES: Final = {
    "dmax": _INRUSH,
    "tmax": _INRUSH,
    "dc": "One step of load is too large. Switch it in stages, over a second apart.",
    "pst": _TOO_OFTEN,
    "plt": _TOO_OFTEN,
}


class FlickerFamily(Family):
    """IEC 61000-3-3 and IEC 61000-3-11."""

    subject = "Voltage changes and flicker"
    standards = (
        Standard(
            "iec61000-3-3",
            "IEC 61000-3-3",
            "flicker, up to 16 A",
            {"2013": ":2013"},
            leaves_out=("declared_impedance_ohm",),
        ),
        Standard(
            "iec61000-3-11",
            "IEC 61000-3-11",
            "flicker, up to 75 A, on a supply of stated impedance",
        ),
    )
    options = FlickerOptions
    template = Path(__file__).parent / "templates/flicker.html"

    def start(self, options: FlickerOptions) -> StandardTest:
        from .flicker_test import FlickerTest

        return FlickerTest(options)

    def marks(self, record: Verdict) -> list[str]:
        return ["pre-compliance: impedance simulated"] if _is_simulated(record) else []

    def caveats(self, record: Verdict) -> list[tuple[str, str]]:
        text = "The impedance was simulated, so the equipment did not feel the drop that it causes."
        return [("Pre-compliance result.", text)] if _is_simulated(record) else []

    def facts(self, record: Verdict) -> dict[str, str | None]:
        if (result := record.flicker) is None:
            return {}
        ohms = impedance(result.test_impedance_ohm)
        return {
            "Impedance": f"{ohms}, simulated" if result.simulated else ohms,
            "Drop": result.drop.text if result.drop else None,
        }

    def csv_columns(self, record: Verdict) -> dict[str, object]:
        return {"impedance_simulated": record.flicker.simulated} if record.flicker else {}

    def conclusion(self, record: Verdict) -> str:
        if not (record.flicker and (max_ohm := record.max_impedance_ohm)):
            return ""
        if max_ohm >= math.hypot(*record.flicker.reference_impedance_ohm):
            return "The equipment also meets IEC 61000-3-3: it passes on the reference impedance."
        step = 10 ** (math.floor(math.log10(max_ohm)) - 2)  # A maximum is rounded down.
        return (
            "The equipment is subject to conditional connection: the supply's impedance must be at "
            f"most {math.floor(max_ohm / step) * step:.3g} Ω."
        )

    def cures(self, record: Verdict) -> list[str]:
        cures = [*dict.fromkeys(_CURES[failure.quantity] for failure in record.failures)]
        if record.standard == "iec61000-3-3":
            cures.append("Or test to IEC 61000-3-11, which finds the highest impedance it may use.")
        return cures

    def bench_notes(self, record: Verdict, window: Window) -> list[BenchNote]:
        nominal_v = record.source.nominal_voltage_v or math.nan
        low_v, high_v = around(nominal_v, VOLTAGE_PERCENT)
        level_v, measured = supply_level(window)
        supply = BenchNote(
            "Supply",
            "good" if low_v <= level_v <= high_v else "warn",
            f"{measured}, for a nominal voltage of {nominal_v:g} V. The test checks the supply "
            f"while the equipment is idle, to within {VOLTAGE_PERCENT:g} %, so switch the "
            "equipment on after the start.",
        )
        if not (record.flicker and (drop := record.flicker.drop)):
            return [supply]
        stated = impedance(record.flicker.test_impedance_ohm)
        if drop.verdict == "pass":
            text = f"{stated} are in the circuit: {drop.text}."
            return [supply, BenchNote("Impedance", "good", text)]
        text = f"Is the impedance of {stated} connected? The check cannot tell, since {drop.text}."
        cure = "If the bench has none, give ", Setting("simulate_impedance", True)
        remedy = *cure, ", since no voltage would change without it."
        return [supply, BenchNote("Impedance", "warn", text, remedy)]


def _is_simulated(record: Verdict) -> bool:
    return bool(record.flicker and record.flicker.simulated)


FAMILY: Final = FlickerFamily()
