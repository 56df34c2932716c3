"""The options of a flicker test."""

import math
from typing import Any, Final, Literal

from pydantic import StrictBool, field_validator

from harmonicd.flicker_severity import SHORT_TERM_S

from ..core.options import AboveZero, EquipmentOptions, option
from .manual_switching import RUN_S, RUNS

VOLTAGE_PERCENT: Final = 2.0  # The tolerance of the supply's voltage.
_HEADING: Final = "Flicker (IEC 61000-3-3, -3-11)"


class FlickerOptions(EquipmentOptions):
    dmax_limit_percent: AboveZero = option(
        "How it switches",
        _HEADING,
        default=4.0,
        choices={
            4: "By itself, at any time (4 %)",
            6: "By hand, or restarts after a delay (6 %)",
            7: "Attended, or at most twice a day (7 %)",
        },
        form="main",
    )
    """The limit on dmax in %. 6: switched by hand, or with a delayed restart. 7: attended, or
    switched on at most twice a day."""
    test_impedance_ohm: tuple[float, float] | None = option(
        "Test impedance R,X", _HEADING, unset="the reference", metavar="R,X"
    )
    """The impedance in the circuit, in ohms: of the loop on one phase, of each line on three."""
    simulate_impedance: StrictBool = option(
        "Simulate the impedance",
        _HEADING,
        default=False,
        form="main",
        hint="if the bench has no reference impedance; for pre-compliance",
    )
    """Compute the voltage behind the impedance from the current, for pre-compliance."""
    manual_switching: StrictBool = option(
        "Switched by hand", _HEADING, default=False, hint=f"the test prompts for {RUNS} runs"
    )
    """Take dmax from 24 runs that are switched by hand."""
    declared_impedance_ohm: AboveZero | None = option(
        "Highest supply impedance", _HEADING, unset="the reference", form="main"
    )
    """IEC 61000-3-11: judge for this highest supply impedance."""

    @property
    def conditional(self) -> bool:
        """Whether the test is for conditional connection, to a supply of a stated impedance."""
        return self.standard == "iec61000-3-11"

    @property
    def shortest_s(self) -> float:
        return RUNS * RUN_S if self.manual_switching else SHORT_TERM_S

    @property
    def live_s(self) -> float | None:
        return None if self.manual_switching else SHORT_TERM_S

    @property
    def needs_impedance(self) -> Literal["reference", "stated"] | None:
        if self.simulate_impedance:
            return None
        return "stated" if self.test_impedance_ohm else "reference"

    def topics(self, plots: bool) -> tuple[str, ...]:
        return ("samples" if self.simulate_impedance else "half_cycles",)

    @field_validator("test_impedance_ohm", mode="before")
    @classmethod
    def _resistance_and_reactance(cls, value: Any) -> tuple[float, float] | None:
        if value is None:
            return None
        parts = value.split(",") if isinstance(value, str) else value
        try:
            resistance, reactance = (float(str(part)) for part in parts)
        except (TypeError, ValueError):
            raise ValueError("give R,X in ohms with decimal points, such as 0.25,0.15") from None
        within = 0 <= resistance <= 1e3 and 0 <= reactance <= 1e3
        if not (within and math.hypot(resistance, reactance) > 1e-4):
            raise ValueError("give R,X from 0 to 1000 ohms, and not both 0")
        return resistance, reactance
