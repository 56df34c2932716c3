"""The options of a test of harmonic currents."""

from typing import Annotated, Final, Literal, Self

from pydantic import Field, InstanceOf, StrictBool, model_validator

from harmonicd.diagnostics import HarmonicdError, Setting, require

from ..core.options import OBSERVATION, SHORTEST_S, AboveZero, EquipmentOptions, option
from .limit_tables import LimitTable

LONG_CYCLE_S: Final = 150.0
LOWEST_RSCE: Final = 33.0
CLASS_D_PRODUCTS: Final = (
    "a computer, a monitor, a television, a fridge or freezer with an inverter, or the power "
    "supply or adapter of one"
)
BY_CLASS: Final = "Harmonics up to 16 A (IEC 61000-3-2, JIS)"
BY_RSCE: Final = "Harmonics up to 75 A (IEC 61000-3-12)"
_SHORT_CYCLES: Final = 10


class HarmonicOptions(EquipmentOptions):
    limits: InstanceOf[LimitTable] | None = None
    """A user's table. With a standard it replaces only the limits; alone, the rules too."""

    observation: str = option(
        "Behaviour",
        OBSERVATION,
        default="quasi-stationary",
        choices={
            "quasi-stationary": "Steady",
            "random": "Random",
            "short-cyclic": "Short cycles",
            "long-cyclic": "Long cycles: the worst part",
            "full-programme": "Long cycles: a whole one",
        },
        metavar="KIND",
    )
    """quasi-stationary, random, short-cyclic (10 cycles or more), long-cyclic (the 2.5 min of
    highest THC) or full-programme (all of a long cycle)."""
    cycle_s: AboveZero | None = option("Cycle time", OBSERVATION)
    """The cycle time of cyclic equipment."""

    # The browser asks questions about the product instead, and derives the class.
    equipment_class: str | None = option(
        "Class", BY_CLASS, choices={name: name for name in "ABCD"}, form=None
    )
    """B: portable tools, and arc welders that are not professional. C: lighting, with its drivers.
    D, up to 600 W: a computer, a monitor, a television, a fridge or freezer with an inverter, or
    the power supply or adapter of one. A: everything else."""
    rated_power_w: AboveZero | None = option(
        "Rated power", BY_CLASS, unset="as declared or measured", form="main"
    )
    """The rated power, which decides the exemptions and the table for lighting."""
    exemption: str | None = option(
        "Exemption",
        BY_CLASS,
        unset="none",
        choices={
            "professional": "Professional, over 1 kW",
            "heater": "Controlled heater, up to 200 W",
            "dimmer": "Incandescent dimmer, up to 1 kW",
        },
    )
    """Declare professional equipment over 1 kW, a symmetrically controlled heater up to 200 W, or
    an independent incandescent dimmer up to 1 kW."""
    declared_power_w: AboveZero | None = option("Declared power", BY_CLASS)
    """The power that sets the limits, if the measured one is within 10 % of it."""
    declared_fundamental_a: AboveZero | None = option(
        "Declared fundamental", BY_CLASS, only_for_class="C"
    )
    """Class C: the fundamental that sets the limits, if the measured one is within 10 % of it."""
    declared_power_factor: Annotated[AboveZero, Field(le=1)] | None = option(
        "Declared power factor", BY_CLASS, metavar="X", only_for_class="C"
    )
    """Class C: the power factor that sets the limits, if the measured one is within 10 % of it."""
    dimmed: StrictBool = option(
        "Dimmed",
        BY_CLASS,
        default=False,
        form="main",
        hint="each steady setting is judged; if full power is not among them, declare it below",
        only_for_class="C",
    )
    """Class C: judge each steady setting of a dimmer separately. If the run stays below full power,
    the declared values set the limits."""
    incandescent: StrictBool = option(
        "Incandescent",
        BY_CLASS,
        default=False,
        form="main",
        hint="with its own dimmer",
        only_for_class="C",
    )
    """Class C: an incandescent luminaire with its own dimmer, which has the limits of Class A."""

    rated_current_a: AboveZero | None = option(
        "Rated current", BY_RSCE, unset="as measured", form="main"
    )
    """The rated current Iequ."""
    rsce: AboveZero | None = option(
        "Short-circuit ratio", BY_RSCE, unset=f"{LOWEST_RSCE:g}", form="main"
    )
    """The short-circuit ratio to judge for."""
    declared_current_a: AboveZero | None = option("Declared current Iref", BY_RSCE)
    """The maker's Iref. It is used if the measured current is within 10 % of it."""
    balanced: StrictBool | None = option(
        "Three-phase equipment",
        BY_RSCE,
        unset="by its currents",
        choices={True: "Balanced", False: "Not balanced"},
    )
    """Whether three-phase equipment is balanced."""
    no_preferred_phase: StrictBool = option(
        "Order 5 has no preferred phase", BY_RSCE, default=False
    )
    """Declare that order 5 has no preferred phase."""

    @property
    def by_rsce(self) -> bool:
        """Whether the limits depend on the short-circuit ratio, and not on a class."""
        if self.standard:
            return self.standard == "iec61000-3-12"
        return bool(self.limits and self.limits.row)

    @property
    def lowest_rsce(self) -> float:
        return self.limits.row[0].rsce if self.limits else LOWEST_RSCE

    @property
    def shortest_s(self) -> float:
        cycle_s = self.cycle_s or 0.0
        if self.observation == "short-cyclic":
            return max(_SHORT_CYCLES * cycle_s, SHORTEST_S)
        return max(cycle_s, LONG_CYCLE_S if self.observation == "long-cyclic" else SHORTEST_S)

    @property
    def live_s(self) -> float:
        return self.shortest_s if self.cycle_s else LONG_CYCLE_S

    @property
    def title_suffix(self) -> str:
        return f", Class {self.equipment_class}" if self.equipment_class else ""

    def topics(self, plots: bool) -> tuple[str, ...]:
        # Waveforms are large, and serve only the angles of lighting and the report's plot.
        return ("waveform",) if plots or self.equipment_class == "C" else ()

    def for_rehearsal(self) -> Self:
        # The test leaves out the time in which the product is off. A rehearsal must not, since it
        # has to check the supply even then.
        return super().for_rehearsal().model_copy(update={"off_current_a": 0.0})

    def allows_impedance(self, kind: Literal["reference", "stated"]) -> bool:
        return self.waive_supply or (self.by_rsce and kind == "stated")

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.limits and bool(self.limits.row) != self.by_rsce:
            problem = f"the limits file does not suit {self.standard}: "
            cause = "[[row]]s by Rsce go with iec61000-3-12 alone; leave out "
            raise HarmonicdError(problem, cause, Setting("standard"))
        if self.by_rsce and self.rsce and self.rsce < self.lowest_rsce:
            problem = f" is {self.rsce}, and the limits begin at {self.lowest_rsce:g}"
            raise HarmonicdError(Setting("rsce"), problem, "; use that or more")
        if self.standard and not self.by_rsce:
            needs = (
                f"{self.standard} needs ",
                Setting("equipment_class"),
                f". {self.settable()['equipment_class'].help}",
            )
            require(self.equipment_class, *needs)
        return self

    @model_validator(mode="after")
    def _check_lighting(self) -> Self:
        if self.equipment_class == "C":
            return self
        for name in ("dimmed", "incandescent"):
            problem = " is for lighting; give it with ", Setting("equipment_class", "C")
            require(not getattr(self, name), Setting(name, True), *problem)
        for name in ("declared_fundamental_a", "declared_power_factor"):
            if getattr(self, name) and not self.limits:
                raise HarmonicdError(Setting(name), " does not apply to this test; leave it out")
        return self

    @model_validator(mode="after")
    def _check_cycle(self) -> Self:
        kind, cycle = Setting("observation", self.observation), Setting("cycle_s")
        short = Setting("observation", "short-cyclic")
        is_short = self.cycle_s and self.cycle_s <= LONG_CYCLE_S
        if self.observation == "short-cyclic":
            meaning = ", the equipment's cycle time of up to 150 s; "
            other = "for a longer one give ", Setting("observation", "long-cyclic")
            require(is_short, kind, " needs ", cycle, meaning, *other)
        elif self.observation in ("long-cyclic", "full-programme"):
            require(not is_short, "a cycle of up to 150 s is short; use ", short)
            if self.live and not (self.cycle_s or self.duration_s):
                raise HarmonicdError("live, ", kind, " needs the programme's length; give ", cycle)
        elif self.cycle_s:
            raise HarmonicdError(cycle, " goes with a cyclic kind of ", Setting("observation"))
        return self
