"""The limits of IEC 61000-3-3, and the highest supply impedance of IEC 61000-3-11."""

import math
from typing import Final, NamedTuple

from harmonicd.common.formatting import duration

from ..core.uncertainty import RECTANGULAR, Budgets
from ..core.verdict import Check, Margin, quantity_name
from .observer import FlickerObserver
from .options import FlickerOptions
from .voltage_changes import TMAX_ABOVE_PERCENT, Highest

PST, PLT, DC_PERCENT, TMAX_S = 1.0, 0.65, 3.3, 0.5
_UNITS: Final = {"pst": "", "plt": "", "dc": "%", "dmax": "%", "tmax": "s"}
# The permissible impedance falls by this power of the excess: faster for flicker, which adds up.
_EXPONENTS: Final = {"pst": 1.5, "plt": 1.5, "dc": 1.0, "dmax": 1.0}


class Found(NamedTuple):
    """One quantity of one phase, as on the reference impedance."""

    phase: str
    quantity: str
    highest: Highest | None
    limit: float


def findings(observer: FlickerObserver, options: FlickerOptions) -> list[Found]:
    limits = {"pst": PST, "plt": PLT, "dc": DC_PERCENT}
    limits |= {"dmax": options.dmax_limit_percent, "tmax": TMAX_S}
    found = []
    for row, (name, phase) in enumerate(observer.phases.items()):
        if (changes := phase.changes) is None:
            continue
        values: dict[str, Highest | None] = {"dc": changes.dc, "dmax": changes.dmax}
        if options.manual_switching:
            values["dmax"] = Highest(observer.runs.mean(row))
        else:
            values = {"pst": phase.highest_pst(), "plt": phase.highest_plt(), **values}
        values["tmax"] = changes.tmax
        found += [Found(name, key, value, limits[key]) for key, value in values.items()]
    return found


def impedance_share(found: list[Found]) -> float | None:
    """The highest permissible impedance over the reference one. None if nothing bounds it."""
    rooms = [
        (each.limit / each.highest.value, _EXPONENTS[each.quantity])
        for each in found
        if each.quantity in _EXPONENTS and each.highest and each.highest.value > 0
    ]
    return min((min(room, room**exponent) for room, exponent in rooms), default=None)


def for_impedance(found: list[Found], share: float) -> list[Found]:
    """With the limits that an impedance of this share of the reference one leaves."""
    factors = {key: min(1 / share, share ** (-1 / power)) for key, power in _EXPONENTS.items()}
    return [each._replace(limit=each.limit * factors.get(each.quantity, 1)) for each in found]


def margin(found: Found) -> Margin | None:
    if found.highest is None:
        return None
    phase, quantity = found.phase, found.quantity
    value, at_s = found.highest.value, found.highest.at_s
    unit = f" {_UNITS[quantity]}".rstrip()
    when = {"pst": "in the 10 min from", "plt": "in the 2 h from"}.get(quantity, "at")
    text = f"{phase} {quantity_name(quantity)}: {value:.3f}{unit}"
    text += f" above {TMAX_ABOVE_PERCENT} %" * (quantity == "tmax")
    text += "" if at_s is None else f" {when} {duration(at_s)}"
    return Margin(
        phase=phase,
        quantity=quantity,
        rule="peak",
        value=value,
        allowed=found.limit,
        unit=_UNITS[quantity],
        margin_percent=(1 - value / found.limit) * 100,
        at_s=at_s,
        text=f"{text}, and the limit is {found.limit:.3g}{unit}",
    )


def uncertainty(found: Margin, observer: FlickerObserver, budgets: Budgets) -> float:
    """The channel that carries the result errs as at the fundamental. The impedance is exact."""
    name, level = found.phase, observer.circuit.mains.measured_v
    if observer.simulated:
        name, level = observer.circuit.phases[name] or name, observer.highest_a or 1.0
    share = budgets.share(name, level, observer.mains_hz)
    # The bounds that `verify` holds Pst and the changes to, and a half period.
    own = {"": 0.01 * found.value, "%": 0.01, "s": 0.01 * bool(found.value)}[found.unit]
    return math.hypot(share * found.value, RECTANGULAR * own)


def not_checked(found: Found) -> Check:
    text = f"{found.phase} {quantity_name(found.quantity)}: not judged, since it takes 2 h"
    return Check(
        phase=found.phase,
        quantity=found.quantity,
        value=None,
        limit=found.limit,
        unit=_UNITS[found.quantity],
        verdict="not_checked",
        text=text,
    )
