"""The limits of IEC 61000-3-3, and the highest supply impedance of IEC 61000-3-11."""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

from harmonicd.common.formatting import duration

from ..core.uncertainty import RECTANGULAR, Budgets
from ..core.verdict import Check, Margin, quantity_name
from .observer import FlickerObserver
from .voltage_changes import TMAX_ABOVE_PERCENT, Highest

PST, PLT, DC_PERCENT, TMAX_S = 1.0, 0.65, 3.3, 0.5
_UNITS: Final = {"pst": "", "plt": "", "dc": "%", "dmax": "%", "tmax": "s"}
# The permissible impedance falls with this power of value / limit. Flicker from many loads adds up.
_EXPONENTS: Final = {"pst": 1.5, "plt": 1.5, "dc": 1.0, "dmax": 1.0}


class Result(NamedTuple):
    """One quantity of one phase, converted to the reference impedance."""

    phase: str
    quantity: str
    highest: Highest | None
    """None for the Plt of a test of under 2 h."""
    limit: float

    def margin(self) -> Margin | None:
        if self.highest is None:
            return None
        phase, quantity, _, limit = self
        unit = f" {_UNITS[quantity]}".rstrip()
        text = f"{phase} {quantity_name(quantity)}: {self.highest.value:.3f}{unit}"
        if quantity == "tmax":
            text += f" above {TMAX_ABOVE_PERCENT} %"
        if (at_s := self.highest.at_s) is not None:
            when = {"pst": "in the 10 min from", "plt": "in the 2 h from"}.get(quantity, "at")
            text += f" {when} {duration(at_s)}"
        return Margin(
            phase=phase,
            quantity=quantity,
            rule="peak",
            value=self.highest.value,
            allowed=limit,
            unit=_UNITS[quantity],
            margin_percent=(1 - self.highest.value / limit) * 100,
            at_s=at_s,
            text=f"{text}, and the limit is {limit:.3g}{unit}",
        )

    def not_checked(self) -> Check:
        return Check(
            phase=self.phase,
            quantity=self.quantity,
            value=None,
            limit=self.limit,
            unit=_UNITS[self.quantity],
            verdict="not_checked",
            text=f"{self.phase} {quantity_name(self.quantity)}: not judged, since it takes 2 h",
        )


def results(observer: FlickerObserver) -> Iterator[Result]:
    """Every quantity that has a limit, phase by phase."""
    manual = observer.options.manual_switching
    for row, (name, phase) in enumerate(observer.phases.items()):
        if (changes := phase.changes) is None:
            continue
        if not manual:
            yield Result(name, "pst", phase.highest_pst(), PST)
            yield Result(name, "plt", phase.highest_plt(), PLT)
        dmax = Highest(observer.runs.mean(row)) if manual else changes.dmax
        yield Result(name, "dc", changes.dc, DC_PERCENT)
        yield Result(name, "dmax", dmax, observer.options.dmax_limit_percent)
        yield Result(name, "tmax", changes.tmax, TMAX_S)


def max_impedance_share(results: list[Result]) -> float | None:
    """The highest permissible impedance over the reference one. None if nothing bounds it."""
    ratios = [
        (limit / highest.value, _EXPONENTS[quantity])
        for _, quantity, highest, limit in results
        if quantity in _EXPONENTS and highest and highest.value > 0
    ]
    return min((min(ratio, ratio**exponent) for ratio, exponent in ratios), default=None)


def for_impedance(results: list[Result], share: float) -> list[Result]:
    """Adjust the limits for a supply whose impedance is this share of the reference one."""
    factors = {key: min(1 / share, share ** (-1 / power)) for key, power in _EXPONENTS.items()}
    return [r._replace(limit=r.limit * factors.get(r.quantity, 1)) for r in results]


def uncertainty(margin: Margin, observer: FlickerObserver, budgets: Budgets) -> float:
    """From the measuring channel's budget at the fundamental. The impedance counts as exact."""
    name, level = margin.phase, observer.circuit.mains.measured_v
    if observer.options.simulate_impedance:
        name, level = observer.circuit.phases[name] or name, observer.highest_a or 1.0
    share = budgets.share(name, level, observer.mains_hz)
    # The algorithms' errors: the bounds that `verify` sets on Pst and changes, and a half period.
    bound = {"": 0.01 * margin.value, "%": 0.01, "s": 0.01 if margin.value else 0.0}[margin.unit]
    return math.hypot(share * margin.value, RECTANGULAR * bound)
