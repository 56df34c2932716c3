"""The quantities of a window, a row each. Encoding, aggregation, tables and metrics follow them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Final, Literal, NamedTuple

Scope = Literal["system", "channel", "order", "band", "phase", "unbalance"]
OWN: Final = "="
"""The unit of the channel itself."""
_MOST_RIPPLE: Final = 0.05  # Of the DC, at the fundamental.
UNITS: Final = {"voltage": "V", "current": "A"}


class Quantity(NamedTuple):
    name: str
    """Its field in the typed record."""
    scope: Scope
    """One value for the system, a channel or a phase, or a channel's list by order or band, or
    one for the three voltages and one for the three currents."""
    unit: str | None
    """A quantity in A belongs to currents alone."""
    aggregate: Literal["mean", "rms", "cubic", "phasor", "sum", "max", "derived"]
    """How many windows give one value. A derived one is formed anew from their other values."""
    smoothed: bool
    label: str
    metric: str | None = None
    """Its name in /metrics. Here and in the label, {kind} and {units} are the channel's."""
    mode: Literal["drive"] | None = None

    @property
    def exponent(self) -> int:
        """Many windows give the n-th root of the mean n-th power."""
        return {"rms": 2, "cubic": 3}.get(self.aggregate, 1)

    @property
    def by_time(self) -> bool:
        """Whether a window counts by its `weight_s`, so that many give what their samples would."""
        return self.aggregate == "mean" or self.name in ("rms", "ac_rms")

    def applies(self, unit: str | None, mode: str) -> bool:
        """Whether a channel in this unit has it, in this mode."""
        return (self.unit != "A" or unit == "A") and self.mode in (None, mode)


_Q: Final = Quantity
# In the order of a table's columns.
QUANTITIES: Final = (
    _Q("frequency_hz", "system", "Hz", "mean", False, "Fundamental frequency", "frequency_hertz"),
    _Q("rms", "channel", OWN, "rms", True, "RMS {kind}", "{kind}_{units}"),
    _Q("dc", "channel", OWN, "mean", False, "DC"),
    _Q("ac_rms", "channel", OWN, "rms", False, "RMS value without DC: the ripple of a DC channel"),
    _Q("peak", "channel", OWN, "max", False, "Peak"),
    _Q("crest_factor", "channel", None, "derived", False, "Peak over RMS", "crest_factor_ratio"),
    _Q("thd_percent", "channel", "%", "rms", True, "THD of the lines", "thd_ratio"),
    _Q("thdg_percent", "channel", "%", "rms", True, "THDG of the groups", "thdg_ratio"),
    _Q("thds_percent", "channel", "%", "rms", True, "THDS of the subgroups", "thds_ratio"),
    _Q("pwhd_percent", "channel", "%", "rms", True, "PWHD of the lines"),
    _Q("pwhdg_percent", "channel", "%", "rms", True, "PWHD of the groups"),
    _Q("pwhds_percent", "channel", "%", "rms", True, "PWHD of the subgroups"),
    _Q("thihd_lf_percent", "channel", "%", "rms", True, "TH&IHD to order 40", mode="drive"),
    _Q("thihd_hf_percent", "channel", "%", "rms", True, "TH&IHD past order 40", mode="drive"),
    _Q("thihd_percent", "channel", "%", "rms", True, "TH&IHD to 20 kHz", "thihd_ratio", "drive"),
    _Q("thc_a", "channel", "A", "rms", True, "THC"),
    _Q("pohc_a", "channel", "A", "rms", True, "POHC"),
    _Q("pwhc_a", "channel", "A", "rms", True, "PWHC"),
    _Q("harmonic", "order", OWN, "rms", True, "Harmonic lines"),
    _Q("group", "order", OWN, "rms", True, "Harmonic groups of a {kind}", "harmonic_{units}"),
    _Q("subgroup", "order", OWN, "rms", True, "Harmonic subgroups"),
    _Q("interharmonic_group", "order", OWN, "rms", False, "Interharmonic groups"),
    _Q("interharmonic_subgroup", "order", OWN, "rms", True, "Centred interharmonic subgroups"),
    _Q("bands", "band", OWN, "rms", True, "200 Hz bands"),
    _Q("phase_deg", "order", "deg", "phasor", False, "Phases of the harmonic lines"),
    _Q("active_w", "phase", "W", "mean", True, "Active power", "active_power_watts"),
    _Q("ac_active_w", "phase", "W", "mean", True, "Active power without DC, for emission limits"),
    _Q("fundamental_w", "phase", "W", "mean", False, "Active power of the fundamental"),
    _Q(
        "apparent_va",
        "phase",
        "VA",
        "derived",
        False,
        "Apparent power",
        "apparent_power_voltamperes",
    ),
    _Q(
        "reactive_var",
        "phase",
        "var",
        "mean",
        False,
        "Fundamental reactive power, positive when the current lags",
        "reactive_power_vars",
    ),
    _Q(
        "power_factor",
        "phase",
        None,
        "derived",
        True,
        "Active over apparent power",
        "power_factor_ratio",
    ),
    _Q(
        "displacement_factor",
        "phase",
        None,
        "derived",
        False,
        "The cosine of the angle between the fundamentals",
        "displacement_factor_ratio",
    ),
    _Q("active_wh", "phase", "Wh", "sum", False, "Active energy"),
    _Q("positive", "unbalance", OWN, "rms", False, "Positive sequence"),
    _Q("negative", "unbalance", OWN, "rms", False, "Negative sequence"),
    _Q("zero", "unbalance", OWN, "rms", False, "Zero sequence"),
    _Q("negative_percent", "unbalance", "%", "rms", False, "Unbalance u2", "unbalance_ratio"),
    _Q("zero_percent", "unbalance", "%", "rms", False, "Unbalance u0", "zero_unbalance_ratio"),
)
BY_NAME: Final = {quantity.name: quantity for quantity in QUANTITIES}
# A history and the dashboard follow these through time.
TRENDED: Final = {
    name: BY_NAME[name]
    for name in ("frequency_hz", "rms", "thd_percent", "active_w", "power_factor")
}


def power_ratios(
    active_w: float, fundamental_w: float, reactive_var: float, rms_pairs: Iterable[Sequence[float]]
) -> dict[str, float]:
    """The derived quantities of a phase or the total, over a window or any longer time."""
    apparent_va = sum(voltage * current for voltage, current in rms_pairs)
    fundamental_va = math.hypot(fundamental_w, reactive_var)
    factor = active_w / apparent_va if apparent_va else math.nan
    return {
        "apparent_va": apparent_va,
        # Rounding can take a resistor's a little past 1.
        "power_factor": math.copysign(1, factor) if abs(factor) > 1 else factor,
        "displacement_factor": fundamental_w / fundamental_va if fundamental_va else math.nan,
    }


def weight_s(
    duration_s: float, cycles: int, frequency_hz: float | None, nominal_hz: float | None
) -> float:
    """A window counts by its length, except that those of mains count alike (IEC 61000-4-30)."""
    return cycles / nominal_hz if frequency_hz and nominal_hz else duration_s


def is_direct(dc: float, ac_rms: float, fundamental: float) -> bool:
    """Whether a channel is DC with ripple. An inverter's leg, or AC on an offset, is not."""
    return abs(dc) > ac_rms and not fundamental > _MOST_RIPPLE * abs(dc)


def in_scope(*scopes: Scope) -> list[Quantity]:
    return [quantity for quantity in QUANTITIES if quantity.scope in scopes]


def parts(record: Any, quantity: Quantity) -> dict[str, Any]:
    """What holds the quantity in a record: by channel, by phase, as "voltage" and "current", or
    under "" the record itself."""
    if quantity.scope == "unbalance":
        return {name: part for name in UNITS if (part := getattr(record.unbalance, name, None))}
    held: dict[str, Any] = record.power if quantity.scope == "phase" else record.channels
    return {"": record} if quantity.scope == "system" else held


def values(record: Any, quantities: Iterable[Quantity]) -> Iterator[tuple[str, Quantity, Any]]:
    """Each quantity of a record, with the name of its channel or phase, and its plain value."""
    for quantity in quantities:
        for name, part in parts(record, quantity).items():
            yield name, quantity, getattr(part, quantity.name)
