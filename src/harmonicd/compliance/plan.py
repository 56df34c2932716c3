"""What is to be tested, and how. A plan that makes no sense is refused before the test begins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Final, SupportsFloat

from harmonicd.client.topics import METERED
from harmonicd.errors import require

from .options import Flag, Options
from .standards.iec61000_3_2 import IEC_61000_3_2, JIS_C_61000_3_2, OWN_TABLE
from .standards.iec61000_3_3 import IEC_61000_3_3, IEC_61000_3_11
from .standards.iec61000_3_12 import IEC_61000_3_12
from .standards.standard import Standard
from .standards.supply_quality import EN_50160, IEEE_519

STANDARDS: Final = {
    standard.name: standard
    for standard in (
        IEC_61000_3_2,
        IEC_61000_3_12,
        JIS_C_61000_3_2,
        IEC_61000_3_3,
        IEC_61000_3_11,
        EN_50160,
        IEEE_519,
    )
}
_COMMON: Final = (
    Flag(
        "--standard",
        "standard",
        None,
        "What to judge by. May be repeated, for a verdict each.",
        tuple(STANDARDS),
    ),
    Flag(
        "--standard-edition",
        "standard_edition",
        "YEAR",
        "IEC 61000-3-2: 2020 (the default), 2018 or 2000. EN 50160: 2022 or 2010. IEEE 519: 2022 "
        "or 2014. With several standards, STANDARD=YEAR.",
    ),
    Flag(
        "--duration",
        "duration_s",
        "S",
        "How long to observe.  [default: all; live, 150, for flicker 600, for a supply a week]",
    ),
    Flag("--skip", "skip_s", "S", "Time to leave out before the observation."),
)
FLAGS: Final = tuple(dict.fromkeys(sum((each.options for each in STANDARDS.values()), _COMMON)))
_NOT_HERE: Final = "does not apply to this test; leave it out"
_MAY_BE_ZERO: Final = ("--skip", "--off-current")


@dataclass(frozen=True, kw_only=True)
class Plan(Options):
    """One test. Each field is the flag of `harmonicd judge` with the like name."""

    def __post_init__(self) -> None:
        require(
            not self.supply_limits or (self.standard in STANDARDS and standard_of(self).of_supply),
            "the limits file is for a supply; give it with --standard en50160 or ieee519",
        )
        require(
            self.standard in STANDARDS or (self.standard is None and self.limits),
            f"say what to judge by: --standard {' or '.join(STANDARDS)}, or --limits FILE",
        )
        standard = standard_of(self)
        for flag in FLAGS:
            if (value := getattr(self, flag.field)) != getattr(Options, flag.field):
                _check(flag, value, applies=flag in _COMMON + standard.options)
        require(standard.takes_limits or not self.limits, f"--limits {_NOT_HERE}")
        editions = standard.editions or {}
        require(
            self.standard_edition in (None, *editions),
            f"{self.standard or 'a limits file'} has no edition {self.standard_edition!r} here; "
            + (f"use {' or '.join(editions)}" if editions else "leave out --standard-edition"),
        )
        standard.check(self)

    @property
    def target_s(self) -> float | None:
        if self.duration_s is None and self.live:
            return standard_of(self).live_s(self)
        return self.duration_s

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


def make_plans(standards: Sequence[str], editions: Sequence[str], **given: Any) -> list[Plan]:
    """A plan for each standard, with those of the given fields that it takes."""
    if len(standards) < 2 and len(editions) < 2 and "=" not in "".join(editions):
        only, year = next(iter(standards), None), next(iter(editions), None)
        return [Plan(standard=only, standard_edition=year, **given)]
    require(len(set(standards)) == len(standards), "a --standard is given twice; give each once")
    years = {name.lower(): year for name, _, year in (each.partition("=") for each in editions)}
    require(
        len(years) == len(editions) and set(years) <= set(standards) and all(years.values()),
        "give --standard-edition once for each standard, as STANDARD=EDITION, such as "
        "iec61000-3-2=2018",
    )
    taken = {name: {flag.field for flag in STANDARDS[name].options} for name in standards}
    for name in standards:
        if STANDARDS[name].takes_limits:
            taken[name].add("supply_limits" if STANDARDS[name].of_supply else "limits")
    # What no standard takes goes to them all, and is refused there.
    anyones = set[str]().union(*taken.values())
    plans = [
        Plan(
            standard=name,
            standard_edition=years.get(name),
            **{key: value for key, value in given.items() if key in own or key not in anyones},
        )
        for name, own in taken.items()
    ]
    longest_s = max(plan.target_s or 0 for plan in plans)
    return [replace(plan, duration_s=longest_s) if plan.target_s else plan for plan in plans]


def standard_of(plan: Plan) -> Standard:
    if plan.standard is not None:
        return STANDARDS[plan.standard]
    return IEC_61000_3_12._replace(editions=None) if plan.by_rsce else OWN_TABLE


def topics_of(plan: Plan, plots: bool) -> tuple[str, ...]:
    """What a `Judge` is to be fed, if the report is to have plots or not."""
    return ("window", *METERED, *standard_of(plan).topics(plan, plots))


def _check(flag: Flag, value: object, applies: bool) -> None:
    name = flag.name.replace("/", " or ")
    require(applies, f"{name} {_NOT_HERE}")
    if isinstance(value, bool) or not isinstance(value, SupportsFloat):
        return
    number = float(value)
    if name in _MAY_BE_ZERO:
        require(0 <= number < math.inf, f"{name} is {value}; use 0 or more")
    else:
        require(0 < number <= 1e9, f"{name} is {value}; use a number above 0")
