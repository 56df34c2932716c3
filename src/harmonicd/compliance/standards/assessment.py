"""What the rules of a standard make of an observation, before its validity is considered."""

import math
from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple

import numpy as np

from ..limit_tables import MAX_ORDER, Floats, LimitTable
from ..observation.mains import Mains
from ..observation.observer import Observer
from ..observation.statistics import Tally
from ..options import Options
from ..uncertainty import Budgets
from ..verdict import Alternative, Angles, Check, Margin, ShortCircuit, SupplyResult
from .comparison import Comparison

THC_WEIGHTS: Final = (np.arange(MAX_ORDER + 1) > 1).astype(float)


class Evidence(NamedTuple):
    options: Options
    tally: Tally
    """Of the period that the limits apply to."""
    mains: Mains
    observer: Observer
    budgets: Budgets
    supply: SupplyResult


@dataclass
class Assessment:
    comparison: Comparison
    table: str | None = None
    power_w: float | None = None
    exemption: str | None = None
    extra: list[Margin] = field(default_factory=list)
    """Requirements besides those on single orders, met or not."""
    obstacles: list[str] = field(default_factory=list)
    """Why the rules cannot be applied."""
    supply_faults: list[str] = field(default_factory=list)
    """What these rules hold against the test source, unless that is waived."""
    limit_fundamentals_a: list[float] = field(default_factory=list)
    limit_power_factors: list[float] = field(default_factory=list)
    references_a: list[float] = field(default_factory=list)
    """By phase, what the limits rest on. Each is empty if they do not."""
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    class_note: str | None = None
    rated_power_w: float | None = None
    rated_power_from: Literal["rated", "declared", "measured"] | None = None
    unchecked: list[str] = field(default_factory=list)
    alternatives: list[Alternative] = field(default_factory=list)
    angles: dict[str, Angles] = field(default_factory=dict)
    short_circuit: ShortCircuit | None = None

    def rest_on(self, table: LimitTable, users: bool = False) -> None:
        self.table = table.title
        if users:
            self.notes.append(f'The limits are the user\'s own: "{table.title}".')
        if table.status != "checked":
            self.unchecked.append(f'The table "{table.title}".')

    def failures(self) -> list[Margin]:
        """The furthest beyond its limit first."""
        found = self.comparison.failures() + exceeded(self.extra)
        return sorted(found, key=lambda margin: margin.margin_percent)

    def worst(self) -> Margin | None:
        return tightest(self.comparison, self.extra)


def exceeded(margins: list[Margin]) -> list[Margin]:
    return [margin for margin in margins if margin.margin_percent < -1e-7]


def as_check(margin: Margin) -> Check:
    names = ("phase", "quantity", "value", "unit", "text", "uncertainty", "conditional")
    same = {name: getattr(margin, name) for name in names}
    return Check(**same, limit=margin.allowed, verdict="fail" if exceeded([margin]) else "pass")


def tightest(comparison: Comparison, extra: list[Margin]) -> Margin | None:
    margins = filter(None, [comparison.worst(), *extra])
    return min(margins, key=lambda margin: margin.margin_percent, default=None)


class Total(NamedTuple):
    """A sum over orders, such as THC, as a share of a current. The arrays are by phase."""

    quantity: str
    sum_a: Floats
    reference_a: Floats
    reference: str
    weights: Floats
    """By order."""

    def margins(
        self, evidence: Evidence, comparison: Comparison, levels_a: Floats, allowed: float
    ) -> list[Margin]:
        """Against a limit in per cent. `levels_a` are the orders that are in the sum."""
        tally, budgets, found = evidence.tally, evidence.budgets, []
        doubts_a = comparison.sum_uncertainty_a(levels_a, self.weights)
        for row, name in enumerate(tally.currents):
            reference_a = float(self.reference_a[row])
            if not (reference_a > 0 and math.isfinite(self.sum_a[row] + allowed)):
                continue
            percent = float(100 * self.sum_a[row] / reference_a)
            margin = Margin(
                phase=name,
                quantity=self.quantity,
                rule="mean",
                value=percent,
                allowed=float(allowed),
                unit="%",
                margin_percent=float(1 - percent / allowed) * 100,
                text=f"{name} {self.quantity}: {percent:.2f} % of {self.reference} over the "
                f"observation, and the limit is {allowed:.4g} %",
            )
            share = budgets.of_basis(name, reference_a, float(tally.frequencies_hz[1]))
            doubt = math.hypot(100 * doubts_a[row] / reference_a, percent * share)
            found.append(budgets.decide(margin, doubt))
        return found
