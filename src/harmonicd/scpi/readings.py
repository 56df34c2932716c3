"""Finds the values in a window that a query's parameters ask for."""

from collections.abc import Collection, Sequence
from typing import Final

from harmonicd.client import Window
from harmonicd.flags import flag_named
from harmonicd.quantities import Quantity, parts

from .errors import ScpiError
from .registers import Doubt
from .syntax import number

_SHORT_FORMS: Final = {"volt": "voltage", "curr": "current", "tot": "total"}


def parameter_counts(quantity: Quantity) -> range:
    """The numbers of parameters that a query for this quantity may have."""
    if quantity.scope == "system":
        return range(1)
    return range(1, 3 if quantity.scope in ("order", "band") else 2)


def named(text: str, names: Collection[str]) -> str:
    """The one of `names` that `text` means. Case matters only if two names differ by it alone."""
    folded = _SHORT_FORMS.get(text.lower(), text.lower())
    matches = [text] if text in names else [name for name in names if name.lower() == folded]
    if len(matches) != 1:
        raise ScpiError(-224, f"there is no {text[:40]}; use one of {' '.join(names) or 'none'}")
    return matches[0]


def read(
    window: Window, quantity: Quantity, parameters: Sequence[str], smoothed: bool
) -> list[float | None]:
    """The values asked for. A list comes whole, unless an order or a band's centre is given."""
    by_name = parts(window, quantity)
    part = by_name[named(parameters[0], by_name) if parameters else ""]
    value = getattr(part.smoothed if smoothed else part, quantity.name, None)
    values: list[float | None] = value if isinstance(value, list) else [value]
    if len(parameters) == 2:
        axis = window.band_centres_hz if quantity.scope == "band" else range(len(values))
        unit, ends = "HZ" if quantity.scope == "band" else "", [*axis] or [0]
        if (place := number(parameters[1], ends[0], ends[-1], unit)) not in axis:
            raise ScpiError(-222, f"there is no {quantity.scope} {place:g}")
        values = [values[list(axis).index(int(place))]]
    settled = all(c.smoothed and c.smoothed.settled for c in window.channels.values())
    return (values if settled or not smoothed else [None] * len(values)) or [None]


def doubt_of(window: Window) -> Doubt:
    """The bits of the questionable status that a window's flags set."""
    units = {window.channels[name].unit for name in window.overloaded_channels}
    causes = {
        Doubt.FLAGGED: bool(window.flags),
        Doubt.VOLTAGE: "V" in units,
        Doubt.CURRENT: "A" in units,
        Doubt.FREQUENCY: any(flag_named(name).doubts_frequency for name in window.flags),
    }
    return Doubt(sum(bit for bit, is_set in causes.items() if is_set))
