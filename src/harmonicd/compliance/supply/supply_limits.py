"""Limits on a supply: the file format, shared by ours and the user's, and the rows that apply."""

import math
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Final, Literal

import numpy as np
from msgspec import Meta, Struct

from harmonicd.common.text_files import read_toml

from ..core.limits_file import Floats, NotNegative, Positive, Section, by_order, checked_table

SUPPLY_TABLES: Final = Path(__file__).parent / "tables"
TOP_ORDER: Final = 50
_Share = Annotated[float, Meta(ge=50, le=100)]
_Order = Annotated[int, Meta(ge=2, le=TOP_ORDER)]
_INTERVALS: Final = {
    "frequency": ("10s", "10min"),
    "voltage": ("3s", "10s", "10min"),
    "plt": ("2h",),
    "unbalance": ("3s", "10s", "10min"),
    "harmonic": ("3s", "10min"),
}


class Criterion(Struct, frozen=True, forbid_unknown_fields=True):
    """So many per cent of a period's values must be within `times` the limit."""

    interval: Literal["3s", "10s", "10min", "2h"]
    """The interval of the values."""
    share: _Share | None = None
    """The share of them that must be within the limit."""
    percentile: _Share | None = None
    """The same rule as `share`, under the name that some standards give it."""
    period: Literal["day", "week"] = "week"
    """The time over which that share is taken. 3 s values go only by the day."""
    times: Positive = 1.0
    """What the limit is multiplied by."""

    @property
    def percent(self) -> float:
        return self.share or self.percentile or 100.0


class Limit(Struct, frozen=True, forbid_unknown_fields=True):
    """One limit, and where it applies."""

    quantity: Literal["frequency", "voltage", "plt", "unbalance", "harmonic"]
    """What is limited."""
    criteria: str | list[Criterion]
    """A list of criteria, or the name of one in the file's `[criteria]`."""
    high: Positive | None = None
    """The upper limit: in per cent, except for Plt. Of frequency and voltage, it is the deviation
    from the nominal value."""
    low: Annotated[float, Meta(ge=-100, lt=0)] | None = None
    """The lower limit of frequency or voltage, as a deviation in per cent."""
    of: Literal["voltage", "current"] = "voltage"
    """Whose harmonics are limited."""
    orders: Section = {}
    """The harmonics' limits, in per cent."""
    total: Positive | None = None
    """The limit on the THD of a voltage, or the TDD of a current, in per cent."""
    total_to_order: _Order = TOP_ORDER
    """The order to which that sum runs."""
    kv: tuple[NotNegative, float] = (0, math.inf)
    """It applies above the first of these nominal voltages between lines, and up to the second."""
    isc_il: tuple[NotNegative, float] = (0, math.inf)
    """It applies from the first of these ratios, and below the second."""
    editions: list[str] = []
    """The editions in which it applies; by default all."""
    unchecked: str = ""
    """What no two sources confirm about it."""


class Allowance(Struct, frozen=True, forbid_unknown_fields=True):
    """For a converter of many pulses. It holds if each lower order of the currents stays within
    25 % of its limit, and is used only where it is needed."""

    from_order: _Order
    """The converter's first characteristic order."""
    times: Annotated[float, Meta(ge=1, le=100)]
    """What the limits from that order on are multiplied by."""
    unchecked: str = ""
    """What no two sources confirm about it."""


class CurrentFactors(Struct, frozen=True, forbid_unknown_fields=True):
    """What one edition multiplies the currents' limits by."""

    orders: Section
    """The factors by order."""
    unchecked: str = ""
    """What no two sources confirm about them."""
    allowances: list[Allowance] = []
    """Further factors, of which the highest that holds applies."""


class SupplyLimits(Struct, frozen=True, forbid_unknown_fields=True):
    """Limits on a supply. They replace the standard's table whole."""

    format: int
    """The version of the file's layout, 1. A newer one is refused."""
    kind: Literal["supply"]
    """Marks the file as one for a supply."""
    title: Annotated[str, Meta(min_length=1, max_length=200)]
    """Shown in the result."""
    limit: Annotated[list[Limit], Meta(min_length=1, max_length=200)]
    """The limits."""
    voltage_base: Literal["fundamental", "nominal"] = "fundamental"
    """What harmonic voltages are in per cent of."""
    criteria: dict[str, list[Criterion]] = {}
    """Lists of criteria under names, for the limits to share."""
    current_factors: dict[str, CurrentFactors] = {}
    """By edition, factors on the currents' limits."""
    unchecked: list[str] = []
    """Sentences for the verdict on what no two sources confirm."""
    notes: list[str] = []
    """Sentences for the verdict's notes."""
    not_assessed: list[str] = []
    """Sentences for the verdict on what is not assessed."""

    def criteria_of(self, limit: Limit) -> list[Criterion]:
        return self.criteria[limit.criteria] if isinstance(limit.criteria, str) else limit.criteria

    def allowances_in(self, edition: str) -> list[Allowance]:
        factors = self.current_factors.get(edition)
        return factors.allowances if factors else []

    def applying(self, line_v: float, isc_il: float, edition: str) -> list[Limit]:
        return [
            limit
            for limit in self.limit
            if limit.kv[0] < line_v / 1000 <= limit.kv[1]
            and limit.isc_il[0] <= isc_il < limit.isc_il[1]
            and edition in (limit.editions or [edition])
        ]

    def percent_by_order(self, limit: Limit, edition: str) -> Floats:
        factors = self.current_factors.get(edition) if limit.of == "current" else None
        scale = np.nan_to_num(by_order(factors.orders if factors else {}, TOP_ORDER), nan=1.0)
        return np.asarray(by_order(limit.orders, TOP_ORDER) * scale)


def _check(table: SupplyLimits) -> None:
    for factors in table.current_factors.values():
        by_order(factors.orders, TOP_ORDER)
    for number, limit in enumerate(table.limit, 1):
        try:
            _check_limit(table, limit)
        except ValueError as error:
            raise ValueError(f"[[limit]] number {number}: {error}") from None


def _check_limit(table: SupplyLimits, limit: Limit) -> None:
    by_order(limit.orders, TOP_ORDER)
    if isinstance(limit.criteria, str) and limit.criteria not in table.criteria:
        raise ValueError(f"[criteria] has no {limit.criteria!r}; add it, or correct the name")
    harmonic, signed = limit.quantity == "harmonic", limit.quantity in ("frequency", "voltage")
    if harmonic != bool(limit.orders or limit.total) or harmonic == bool(limit.high):
        raise ValueError("give `orders` or `total` for a harmonic, and `high` for all else")
    if signed != bool(limit.low) or (limit.of == "current" and not harmonic):
        raise ValueError("`low` goes with frequency and voltage alone, and `of` with harmonic")
    if not 1 <= len(table.criteria_of(limit)) <= 10:
        raise ValueError("give 1 to 10 criteria")
    for criterion in table.criteria_of(limit):
        if criterion.interval not in (intervals := _INTERVALS[limit.quantity]):
            raise ValueError(f"{limit.quantity} takes the interval {' or '.join(intervals)}")
        if (criterion.share is None) == (criterion.percentile is None):
            raise ValueError("give each criterion either a share or a percentile")
        if criterion.interval == "3s" and criterion.period == "week":
            raise ValueError('values of 3 s are judged by the day; add period = "day"')


def supply_limits_in(content: dict[str, Any], path: Path) -> SupplyLimits:
    """The checked table in the content of a limits file."""
    return checked_table(content, SupplyLimits, _check, path)


def read_supply_limits(path: Path) -> SupplyLimits:
    return supply_limits_in(read_toml(path, "limits file"), path)


@cache
def built_in(name: str) -> SupplyLimits:
    return read_supply_limits(SUPPLY_TABLES / f"{name}.toml")
