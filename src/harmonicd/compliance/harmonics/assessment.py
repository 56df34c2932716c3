"""What the rules of a standard make of an observation, before its validity is considered."""

import math
from dataclasses import dataclass, field
from typing import Final, Literal, NamedTuple

import numpy as np

from harmonicd.diagnostics import Part

from ..core.findings import Findings
from ..core.limits_file import MAX_ORDER, Floats
from ..core.mains import Mains
from ..core.uncertainty import Budgets
from ..core.verdict import Margin, exceeded
from ..core.verdict_sections import Alternative, Angles, ShortCircuit, SupplyResult
from .comparison import Comparison
from .limit_tables import LimitTable
from .observation.observer import Observer
from .observation.statistics import Tally
from .options import HarmonicOptions

THC_WEIGHTS: Final = (np.arange(MAX_ORDER + 1) > 1).astype(float)


class Evidence(NamedTuple):
    options: HarmonicOptions
    tally: Tally
    """Of the period that the limits apply to."""
    mains: Mains
    observer: Observer
    budgets: Budgets
    supply: SupplyResult


@dataclass(kw_only=True)
class Assessment(Findings):
    """The findings of a standard's rules, with the values that go into the verdict."""

    comparison: Comparison
    table: str | None = None
    power_w: float | None = None
    extra: list[Margin] = field(default_factory=list)
    """Requirements besides those on single orders, met or not."""
    limit_fundamentals_a: list[float] = field(default_factory=list)
    limit_power_factors: list[float] = field(default_factory=list)
    references_a: list[float] = field(default_factory=list)
    """By phase, the values that the limits rest on. Each list is empty if they do not."""
    rated_power_w: float | None = None
    rated_power_from: Literal["rated", "declared", "measured"] | None = None
    alternatives: list[Alternative] = field(default_factory=list)
    angles: dict[str, Angles] = field(default_factory=dict)
    short_circuit: ShortCircuit | None = None

    def cannot_apply(self, code: str, text: str, *remedy: Part) -> None:
        """Record why the limits cannot be applied, which makes the test invalid."""
        self.fault("Limits", code, text, *remedy)

    def rest_on(self, table: LimitTable, users: bool = False) -> None:
        self.table = table.title
        if users:
            self.note("own_limits", f'The limits are the user\'s own: "{table.title}".')
        if table.status != "checked":
            self.unchecked.append(f'The table "{table.title}".')

    def over_limits(self) -> list[Margin]:
        """The values that break a rule, the furthest beyond its limit first."""
        margins = self.comparison.failures() + exceeded(self.extra)
        return sorted(margins, key=lambda margin: margin.margin_percent)

    def worst(self) -> Margin | None:
        return tightest(self.comparison, self.extra)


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
