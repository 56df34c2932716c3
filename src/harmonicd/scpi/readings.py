"""From a query's parameters to the values in a window."""

from collections.abc import Collection, Sequence
from typing import Final

from harmonicd.client import Window
from harmonicd.quantities import Quantity, parts

from .errors import ScpiError
from .registers import Doubt
from .syntax import number

NODES: Final = {
    "FREQuency": "frequency_hz",
    "RMS": "rms",
    "DC": "dc",
    "AC": "ac_rms",
    "PEAK": "peak",
    "CFACtor": "crest_factor",
    "THD": "thd_percent",
    "THDG": "thdg_percent",
    "THDS": "thds_percent",
    "PWHD": "pwhd_percent",
    "PWHD:GROup": "pwhdg_percent",
    "PWHD:SUBGroup": "pwhds_percent",
    "THIHd[:TOTal]": "thihd_percent",
    "THIHd:LF": "thihd_lf_percent",
    "THIHd:HF": "thihd_hf_percent",
    "THC": "thc_a",
    "POHC": "pohc_a",
    "PWHC": "pwhc_a",
    "HARMonic": "harmonic",
    "GROup": "group",
    "SUBGroup": "subgroup",
    "INTerharmonic[:GROup]": "interharmonic_group",
    "INTerharmonic:SUBGroup": "interharmonic_subgroup",
    "BAND": "bands",
    "PHASe": "phase_deg",
    "POWer[:ACTive]": "active_w",
    "POWer:AC": "ac_active_w",
    "POWer:FUNDamental": "fundamental_w",
    "POWer:APParent": "apparent_va",
    "POWer:REACtive": "reactive_var",
    "POWer:PFACtor": "power_factor",
    "POWer:DFACtor": "displacement_factor",
    "ENERgy": "active_wh",
    "SEQuence:POSitive": "positive",
    "SEQuence:NEGative": "negative",
    "SEQuence:ZERO": "zero",
    "UNBalance[:NEGative]": "negative_percent",
    "UNBalance:ZERO": "zero_percent",
}
_SHORT_FORMS: Final = {"volt": "voltage", "curr": "current", "tot": "total"}


def parameter_counts(quantity: Quantity) -> range:
    if quantity.scope == "system":
        return range(1)
    return range(1, 3 if quantity.scope in ("order", "band") else 2)


def named(text: str, names: Collection[str]) -> str:
    """The name that is meant, whatever its case, unless that tells two apart."""
    folded = _SHORT_FORMS.get(text.lower(), text.lower())
    found = [text] if text in names else [name for name in names if name.lower() == folded]
    if len(found) != 1:
        raise ScpiError(-224, f"there is no {text[:40]}; use one of {' '.join(names) or 'none'}")
    return found[0]


def read(
    window: Window, quantity: Quantity, parameters: Sequence[str], smoothed: bool
) -> list[float | None]:
    """Without an order, or a band's centre in Hz, the whole list."""
    held = parts(window, quantity)
    part = held[named(parameters[0], held) if parameters else ""]
    value = getattr(part.smoothed if smoothed else part, quantity.name, None)
    values: list[float | None] = value if isinstance(value, list) else [value]
    if len(parameters) == 2:
        axis = window.band_centres_hz if quantity.scope == "band" else range(len(values))
        unit, ends = "HZ" if quantity.scope == "band" else "", [*axis] or [0]
        if (place := number(parameters[1], ends[0], ends[-1], unit)) not in axis:
            raise ScpiError(-222, f"there is no {quantity.scope} {place:g}")
        values = [values[list(axis).index(int(place))]]
    settled = all(own.smoothed and own.smoothed.settled for own in window.channels.values())
    return (values if settled or not smoothed else [None] * len(values)) or [None]


def doubt_of(window: Window) -> Doubt:
    units = {window.channels[name].unit for name in window.overloaded_channels}
    return Doubt(
        Doubt.FLAGGED * bool(window.flags)
        | Doubt.VOLTAGE * ("V" in units)
        | Doubt.CURRENT * ("A" in units)
        | Doubt.FREQUENCY * bool({"unlocked", "off_frequency", "wrong_rate"} & {*window.flags})
    )
