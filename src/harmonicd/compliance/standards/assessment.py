"""What the rules of a standard make of an observation, before its validity is considered."""

from dataclasses import dataclass, field

from ..limit_tables import LimitTable
from ..verdict import Alternative, Angles, Check, Margin, ShortCircuit
from .comparison import Comparison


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
    notes: list[str] = field(default_factory=list)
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
    same = {name: getattr(margin, name) for name in ("phase", "quantity", "value", "unit", "text")}
    return Check(**same, limit=margin.allowed, verdict="fail" if exceeded([margin]) else "pass")


def tightest(comparison: Comparison, extra: list[Margin]) -> Margin | None:
    margins = filter(None, [comparison.worst(), *extra])
    return min(margins, key=lambda margin: margin.margin_percent, default=None)


def sum_margin(phase: str, quantity: str, percent: float, allowed: float, of: str) -> Margin:
    """A sum over orders, such as THC, against its limit; both in per cent of `of`."""
    return Margin(
        phase=phase,
        quantity=quantity,
        rule="mean",
        value=float(percent),
        allowed=float(allowed),
        unit="%",
        margin_percent=float(1 - percent / allowed) * 100,
        text=f"{phase} {quantity}: {percent:.2f} % of {of} over the observation, "
        f"and the limit is {allowed:.4g} %",
    )
