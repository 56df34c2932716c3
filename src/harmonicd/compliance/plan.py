"""What is to be tested, and how. A plan that makes no sense is refused before the test begins."""

import math
from dataclasses import dataclass
from typing import Final, SupportsFloat

from harmonicd.client.topics import METERED
from harmonicd.errors import require

from .options import Flag, Options
from .standards.iec61000_3_2 import IEC_61000_3_2, JIS_C_61000_3_2, OWN_TABLE
from .standards.iec61000_3_12 import IEC_61000_3_12
from .standards.standard import Standard

STANDARDS: Final = {
    standard.name: standard for standard in (IEC_61000_3_2, IEC_61000_3_12, JIS_C_61000_3_2)
}
_COMMON: Final = (
    Flag("--standard", "standard", None, "The limits and rules to judge by.", tuple(STANDARDS)),
    Flag(
        "--standard-edition",
        "standard_edition",
        "YEAR",
        "Of IEC 61000-3-2: 2000, 2018 or 2020, the default.",
    ),
    Flag("--duration", "duration_s", "S", "How long to observe.  [default: all; live, 150]"),
    Flag("--skip", "skip_s", "S", "Time to leave out before the observation."),
)
FLAGS: Final = tuple(dict.fromkeys(sum((each.options for each in STANDARDS.values()), _COMMON)))
_MAY_BE_ZERO: Final = ("--skip", "--off-current")


@dataclass(frozen=True, kw_only=True)
class Plan(Options):
    """One test. Each field is the flag of `harmonicd judge` with the like name."""

    def __post_init__(self) -> None:
        require(
            self.standard in STANDARDS or (self.standard is None and self.limits),
            f"say what to judge by: --standard {' or '.join(STANDARDS)}, or --limits FILE",
        )
        standard = standard_of(self)
        for flag in FLAGS:
            if (value := getattr(self, flag.field)) != getattr(Options, flag.field):
                _check(flag, value, applies=flag in _COMMON + standard.options)
        editions = standard.editions or {}
        require(
            self.standard_edition in (None, *editions),
            f"{self.standard or 'a limits file'} has no edition {self.standard_edition!r} here; "
            + (f"use {' or '.join(editions)}" if editions else "leave out --standard-edition"),
        )
        standard.check(self)

    @property
    def by_rsce(self) -> bool:
        return bool(self.limits.row) if self.limits else self.standard == IEC_61000_3_12.name

    @property
    def edition(self) -> str | None:
        if self.standard is None and self.limits:
            return str(self.limits.edition) or None
        return self.standard_edition or next(iter(standard_of(self).editions or {}), None)

    @property
    def title(self) -> str:
        if self.standard is None and self.limits:
            return self.limits.title
        standard = standard_of(self)
        suffix = f", Class {self.equipment_class}" if self.equipment_class else ""
        return standard.title + (standard.editions or {}).get(self.edition or "", "") + suffix


def standard_of(plan: Plan) -> Standard:
    if plan.standard is not None:
        return STANDARDS[plan.standard]
    return IEC_61000_3_12._replace(editions=None) if plan.by_rsce else OWN_TABLE


def topics_of(plan: Plan, plots: bool) -> tuple[str, ...]:
    """What a `Judge` is to be fed, if the report is to have plots or not."""
    return ("window", *METERED, *standard_of(plan).topics(plan, plots))


def _check(flag: Flag, value: object, applies: bool) -> None:
    name = flag.name.replace("/", " or ")
    require(applies, f"{name} does not apply to this test; leave it out")
    if isinstance(value, bool) or not isinstance(value, SupportsFloat):
        return
    number = float(value)
    if name in _MAY_BE_ZERO:
        require(0 <= number < math.inf, f"{name} is {value}; use 0 or more")
    else:
        require(0 < number <= 1e9, f"{name} is {value}; use a number above 0")
