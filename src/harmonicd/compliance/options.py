"""What a user may say about a test."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Final, NamedTuple

from .limit_tables import LimitTable
from .survey.supply_limits import SupplyLimits

SHORTEST_S: Final = 10.0
LONG_CYCLE_S: Final = 150.0
SHORT_CYCLES: Final = 10
MAX_PHASES: Final = 3


class Flag(NamedTuple):
    """How `harmonicd judge` sets a field of `Options`, whose type and default it takes."""

    name: str
    field: str
    metavar: str | None
    help: str
    choices: tuple[str, ...] = ()
    parse: Callable[[str], object] | None = None
    """For a value that is no plain number or word. A ValueError's text is shown."""


@dataclass(frozen=True, kw_only=True)
class Options:
    standard: str | None = None
    standard_edition: str | None = None
    equipment_class: str | None = None
    limits: LimitTable | None = None
    """Alone, the limits and their rules; with a standard, a table in place of the class's."""
    live: bool = False
    rehearsal: bool = False
    """It gets only a few windows, to find what would make the real test invalid."""
    duration_s: float | None = None
    skip_s: float = 10.0
    observation: str = "quasi-stationary"
    cycle_s: float | None = None
    channels: tuple[str, ...] = ()
    off_current_a: float | None = None
    nominal_voltage_v: float | None = None
    waive_supply: bool = False
    declared_power_w: float | None = None
    declared_fundamental_a: float | None = None
    declared_power_factor: float | None = None
    declared_current_a: float | None = None
    dimmed: bool = False
    incandescent: bool = False
    exemption: str | None = None
    rsce: float | None = None
    balanced: bool | None = None
    no_preferred_phase: bool = False
    rated_current_a: float | None = None
    dmax_limit_percent: float = 4.0
    test_impedance_ohm: tuple[float, float] | None = None
    simulate_impedance: bool = False
    manual_switching: bool = False
    declared_impedance_ohm: float | None = None
    rated_power_w: float | None = None
    waive_clipping: bool = False
    uncertainty_percent: float | None = None
    decision_rule: str = "simple"
    logo: str = ""
    """For the report, as a data: URL."""
    supply_limits: SupplyLimits | None = None
    since: datetime | None = None
    until: datetime | None = None
    waive_duration: bool = False
    isc_il: float | None = None
    demand_current_a: float | None = None
    details: dict[str, str] = field(default_factory=dict)

    @property
    def needed_s(self) -> float:
        """The shortest observation of this kind that is valid."""
        cycle_s = self.cycle_s or 0.0
        if self.observation == "short-cyclic":
            return max(SHORT_CYCLES * cycle_s, SHORTEST_S)
        return max(cycle_s, LONG_CYCLE_S if self.observation == "long-cyclic" else SHORTEST_S)

    @property
    def target_s(self) -> float | None:
        """How long to observe; None is to the end of the records, or until the test is done."""
        return self.duration_s
