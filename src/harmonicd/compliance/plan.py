"""What is to be tested, and how. A plan that makes no sense is refused before the test begins."""

import math
from dataclasses import dataclass, field
from typing import Final

from harmonicd.errors import require

from .limit_tables import LimitTable

SHORTEST_S: Final = 10.0
LONG_CYCLE_S: Final = 150.0
SHORT_CYCLES: Final = 10
MAX_PHASES: Final = 3
LOWEST_RSCE: Final = 33.0

_TITLES: Final = {
    "iec61000-3-2": "IEC 61000-3-2",
    "iec61000-3-12": "IEC 61000-3-12",
    "jis-c61000-3-2": "JIS C 61000-3-2",
}
# The first of each is the default.
_EDITIONS: Final = {"iec61000-3-2": ("2020", "2018", "2000"), "iec61000-3-12": ("2011",)}
_KINDS: Final = ("quasi-stationary", "short-cyclic", "random", "long-cyclic", "full-programme")


@dataclass(frozen=True, kw_only=True)
class Plan:
    """One test. Each field is the flag of `harmonicd judge` with the like name."""

    standard: str | None = None
    standard_edition: str | None = None
    equipment_class: str | None = None
    limits: LimitTable | None = None
    """Alone, the limits and their rules; with a standard, a table in place of the class's."""
    live: bool = False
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
    exemption: str | None = None
    rsce: float | None = None
    balanced: bool | None = None
    no_preferred_phase: bool = False
    rated_current_a: float | None = None
    details: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_numbers()
        self._check_standard()
        self._check_observation()

    @property
    def by_rsce(self) -> bool:
        return bool(self.limits.row) if self.limits else self.standard == "iec61000-3-12"

    @property
    def edition(self) -> str | None:
        if self.standard is None and self.limits:
            return str(self.limits.edition) or None
        return self.standard_edition or _EDITIONS.get(self.standard or "", (None,))[0]

    @property
    def title(self) -> str:
        if self.standard is None and self.limits:
            return self.limits.title
        year = {None: "", "2020": ":2018+A1:2020"}.get(self.edition, f":{self.edition}")
        suffix = f", Class {self.equipment_class}" if self.equipment_class else ""
        return _TITLES[self.standard or ""] + year + suffix

    @property
    def needed_s(self) -> float:
        """The shortest observation of this kind that is valid."""
        cycle_s = self.cycle_s or 0.0
        if self.observation == "short-cyclic":
            return max(SHORT_CYCLES * cycle_s, SHORTEST_S)
        return max(cycle_s, LONG_CYCLE_S if self.observation == "long-cyclic" else SHORTEST_S)

    @property
    def target_s(self) -> float | None:
        """How long to observe; None is to the end of the recording."""
        if self.duration_s is None and self.live:
            return self.needed_s if self.cycle_s else LONG_CYCLE_S
        return self.duration_s

    def _check_numbers(self) -> None:
        positive = {
            "--duration": self.duration_s,
            "--cycle": self.cycle_s,
            "--nominal-voltage": self.nominal_voltage_v,
            "--declared-power": self.declared_power_w,
            "--declared-fundamental": self.declared_fundamental_a,
            "--rated-current": self.rated_current_a,
            "--rsce": self.rsce,
        }
        for flag, value in positive.items():
            require(value is None or 0 < value <= 1e9, f"{flag} is {value}; use a number above 0")
        for flag, value in {"--skip": self.skip_s, "--off-current": self.off_current_a}.items():
            require(value is None or 0 <= value < math.inf, f"{flag} is {value}; use 0 or more")
        require(
            self.declared_power_factor is None or 0 < self.declared_power_factor <= 1,
            f"--declared-power-factor is {self.declared_power_factor}; use a number from 0 to 1",
        )
        require(
            len(set(self.channels)) == len(self.channels) <= MAX_PHASES,
            f"give --channel for up to {MAX_PHASES} different currents",
        )

    def _check_standard(self) -> None:
        require(
            self.standard in _TITLES or (self.standard is None and self.limits),
            f"say what to judge by: --standard {' or '.join(_TITLES)}, or --limits FILE",
        )
        name = self.standard or "a limits file"
        editions = _EDITIONS.get(name, ())
        require(
            self.standard_edition in (None, *editions),
            f"{name} has no edition {self.standard_edition!r} here; "
            + (f"use {' or '.join(editions)}" if editions else "leave out --standard-edition"),
        )
        require(
            self.standard is None or self.by_rsce == (self.standard == "iec61000-3-12"),
            f"the limits file does not suit {name}: [[row]]s by Rsce go with iec61000-3-12 "
            "alone; leave out --standard",
        )
        classed = self.standard is not None and not self.by_rsce
        require(
            not classed or self.equipment_class in ("A", "B", "C", "D"),
            f"{name} needs --class: B for portable tools, C for lighting, D for computers, "
            "monitors and televisions up to 600 W, A for most else",
        )
        by_fundamental = not self.by_rsce and (self.equipment_class == "C" or self.limits)
        flags = {
            "--declared-power": (self.declared_power_w, not self.by_rsce),
            "--class": (self.equipment_class, classed),
            "--exempt": (self.exemption, classed),
            "--declared-fundamental": (self.declared_fundamental_a, by_fundamental),
            "--declared-power-factor": (self.declared_power_factor, by_fundamental),
            "--rsce": (self.rsce, self.by_rsce),
            "--balanced or --unbalanced": (self.balanced, self.by_rsce),
            "--no-preferred-phase": (self.no_preferred_phase or None, self.by_rsce),
            "--rated-current": (self.rated_current_a, self.by_rsce),
        }
        for flag, (value, applies) in flags.items():
            require(value is None or applies, f"{flag} does not apply to this test; leave it out")
        lowest = self.limits.row[0].rsce if self.limits and self.limits.row else LOWEST_RSCE
        require(
            self.rsce is None or self.rsce >= lowest,
            f"--rsce is {self.rsce}, and the limits begin at {lowest:g}; use that or more",
        )

    def _check_observation(self) -> None:
        kind, cycle_s = self.observation, self.cycle_s
        require(kind in _KINDS, f"--observation is {kind!r}; use one of {', '.join(_KINDS)}")
        if kind == "short-cyclic":
            require(
                cycle_s and cycle_s <= LONG_CYCLE_S,
                "--observation short-cyclic needs --cycle, the equipment's cycle time of up to "
                "150 s; for a longer one use long-cyclic or full-programme",
            )
        elif kind in ("long-cyclic", "full-programme"):
            require(
                cycle_s is None or cycle_s > LONG_CYCLE_S,
                "a cycle of up to 150 s is short; use --observation short-cyclic",
            )
            require(
                not self.live or cycle_s or self.duration_s,
                f"live, --observation {kind} needs the programme's length; give --cycle",
            )
        else:
            require(
                cycle_s is None,
                "--cycle goes with --observation short-cyclic, long-cyclic or full-programme",
            )
