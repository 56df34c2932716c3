"""The quantities of a window, one row each.

Records, smoothing, aggregation, tables, the summary, the page, /metrics and SCPI all follow the
rows. docs/how-to/extend.md shows how to add one.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Final, Literal, NamedTuple

Scope = Literal["system", "channel", "order", "band", "phase", "unbalance"]
Mode = Literal["grid", "drive"]
Lookup = Callable[[str], Any]
"""Gives a channel's value of a quantity, by name, as a NumPy number or array. NaN is unknown."""
OWN: Final = "="
"""Stands for the channel's unit, V or A."""
UNITS: Final = {"voltage": "V", "current": "A"}
_MAX_DC_RIPPLE: Final = 0.05  # The fundamental of a DC channel, as a share of its DC.


class SummaryColumn(NamedTuple):
    """How the text summary shows a quantity. For a list, it shows order 1."""

    table: Literal["levels", "distortion", "drive", "power", "unbalance"]
    heading: str
    decimals: int | None = None
    """None gives five significant digits of the row's main value, such as its RMS value."""
    extremes: tuple[Literal["min", "max"], ...] = ()
    """Further columns, for the lowest and the highest window."""
    of_fundamental: bool = False
    """The cell is a dash if the channel or phase has no fundamental."""
    position: int = 99
    """Columns are sorted by this, and then by the order of the rows."""


class PageColumn(NamedTuple):
    """How the dashboard's table of levels or of power shows a quantity, or order 1 of a list."""

    heading: str
    decimals: int | None = None
    """None gives an SI prefix and `digits` significant digits."""
    digits: int = 4
    mode: Mode | None = None
    """The column appears only in this mode."""
    grouping: Literal["harmonic", "group", "subgroup"] | None = None
    """The column appears only while the bar chart shows this quantity."""
    position: int = 99
    """Columns are sorted by this, and then by the order of the rows."""


@dataclass(frozen=True, eq=False)
class Quantity:
    """One row of the table."""

    name: str
    """The field in the typed record."""
    scope: Scope
    """There is one value for the system, each channel, each order or band of a channel, each phase,
    or (for "unbalance") the three voltages together and the three currents together."""
    unit: str | None
    label: str
    """The description in the manual and in /metrics. Here and in `metric`, {kind} becomes
    "voltage" or "current", and {units} becomes "volts" or "amperes"."""
    scpi: str
    """The SCPI node. Capitals are its short form, and a part in brackets is optional."""
    _: KW_ONLY
    only_for: Literal["voltage", "current"] | None = None
    """Only channels of this kind have the quantity."""
    mode: Mode | None = None
    """The quantity exists only in this mode."""
    needs_fundamental: bool = False
    """A channel's value is null while the channel has no usable fundamental."""
    formula: Callable[[Lookup], float] | None = None
    """Computes a channel's value from its other single values and its smoothed lists. It is also
    applied to smoothed values, and to aggregated ones if `aggregate` is "derived". Without a
    formula, code in dsp/window/ fills in the value."""
    aggregate: Literal["mean", "rms", "phasor", "sum", "max", "derived"] = "rms"
    """How the windows of an interval are combined. "derived" uses the other aggregated
    values: with `formula` for a channel, and with `power_ratios` for a phase."""
    by_time: bool = False
    """Aggregation weights each window by `weight_s`, to give what all the samples would give."""
    smoothed: bool = False
    """Records also hold the value after the 1.5 s filter."""
    trended: bool = False
    """A history stores the value over time, under `name`."""
    metric: str | None = None
    """The name in /metrics, after "harmonicd_"."""
    summary: SummaryColumn | None = None
    page: PageColumn | None = None

    @property
    def exponent(self) -> int:
        """The aggregate is the n-th root of the mean n-th power, and this is n."""
        return 2 if self.aggregate == "rms" else 1

    def applies(self, unit: str | None, mode: str) -> bool:
        """Whether a channel with this unit has the quantity, in this mode."""
        return (self.only_for is None or UNITS[self.only_for] == unit) and self.mode in (None, mode)


_RANGE: Final = ("min", "max")
# The order of the rows is the order of the columns in an exported table.
# fmt: off
QUANTITIES: Final = (
    Quantity("frequency_hz", "system", "Hz", "Fundamental frequency", "FREQuency",
        aggregate="mean", by_time=True, trended=True, metric="frequency_hertz"),
    Quantity("rms", "channel", OWN, "RMS {kind}", "RMS",
        by_time=True, smoothed=True, trended=True, metric="{kind}_{units}",
        summary=SummaryColumn("levels", "RMS", extremes=_RANGE, position=1),
        page=PageColumn("RMS", digits=5, position=1)),
    Quantity("dc", "channel", OWN, "DC", "DC", aggregate="mean", by_time=True,
        summary=SummaryColumn("levels", "DC"), page=PageColumn("DC", 3, mode="grid", position=5)),
    Quantity("ac_rms", "channel", OWN, "RMS value without DC: the ripple of a DC channel", "AC",
        by_time=True),
    Quantity("peak", "channel", OWN, "Peak", "PEAK", aggregate="max",
        summary=SummaryColumn("levels", "peak"), page=PageColumn("Peak", position=3)),
    Quantity("crest_factor", "channel", None, "Peak over RMS", "CFACtor",
        formula=lambda value: value("peak") / value("rms"), aggregate="derived",
        metric="crest_factor_ratio", summary=SummaryColumn("levels", "crest factor", 3),
        page=PageColumn("Crest", 3, mode="grid", position=4)),
    Quantity("thd_percent", "channel", "%", "THD of the lines", "THD",
        needs_fundamental=True, smoothed=True, trended=True, metric="thd_ratio",
        summary=SummaryColumn("distortion", "THD %", 3, _RANGE),
        page=PageColumn("THD", grouping="harmonic", position=6)),
    Quantity("thdg_percent", "channel", "%", "THDG of the groups", "THDG",
        needs_fundamental=True, smoothed=True, metric="thdg_ratio",
        summary=SummaryColumn("distortion", "THDG %", 3),
        page=PageColumn("THDG", grouping="group", position=6)),
    Quantity("thds_percent", "channel", "%", "THDS of the subgroups", "THDS",
        needs_fundamental=True, smoothed=True, metric="thds_ratio",
        summary=SummaryColumn("distortion", "THDS %", 3),
        page=PageColumn("THDS", grouping="subgroup", position=6)),
    Quantity("pwhd_percent", "channel", "%", "PWHD of the lines", "PWHD",
        needs_fundamental=True, smoothed=True, summary=SummaryColumn("distortion", "PWHD %", 3)),
    Quantity("pwhdg_percent", "channel", "%", "PWHD of the groups", "PWHD:GROup",
        needs_fundamental=True, smoothed=True),
    Quantity("pwhds_percent", "channel", "%", "PWHD of the subgroups", "PWHD:SUBGroup",
        needs_fundamental=True, smoothed=True),
    Quantity("thihd_lf_percent", "channel", "%", "TH&IHD to order 40", "THIHd:LF",
        mode="drive", needs_fundamental=True, smoothed=True,
        summary=SummaryColumn("drive", "LF %", 3), page=PageColumn("LF")),
    Quantity("thihd_hf_percent", "channel", "%", "TH&IHD past order 40", "THIHd:HF",
        mode="drive", needs_fundamental=True, smoothed=True,
        summary=SummaryColumn("drive", "HF %", 3), page=PageColumn("HF")),
    Quantity("thihd_percent", "channel", "%", "TH&IHD to 20 kHz", "THIHd[:TOTal]",
        mode="drive", needs_fundamental=True, smoothed=True, metric="thihd_ratio",
        summary=SummaryColumn("drive", "total %", 3, _RANGE),
        page=PageColumn("TH&IHD", position=7)),
    Quantity("thc_a", "channel", "A", "THC", "THC", only_for="current", smoothed=True,
        summary=SummaryColumn("distortion", "THC A")),
    Quantity("pohc_a", "channel", "A", "POHC", "POHC", only_for="current", smoothed=True,
        summary=SummaryColumn("distortion", "POHC A")),
    Quantity("pwhc_a", "channel", "A", "PWHC", "PWHC", only_for="current", smoothed=True),
    Quantity("harmonic", "order", OWN, "Harmonic lines", "HARMonic", smoothed=True,
        summary=SummaryColumn("levels", "fundamental", of_fundamental=True, position=2),
        page=PageColumn("Fund.", digits=5, position=2)),
    Quantity("group", "order", OWN, "Harmonic groups of a {kind}", "GROup",
        smoothed=True, metric="harmonic_{units}"),
    Quantity("subgroup", "order", OWN, "Harmonic subgroups", "SUBGroup", smoothed=True),
    Quantity("interharmonic_group", "order", OWN, "Interharmonic groups", "INTerharmonic[:GROup]"),
    Quantity("interharmonic_subgroup", "order", OWN, "Centred interharmonic subgroups",
        "INTerharmonic:SUBGroup", smoothed=True),
    Quantity("bands", "band", OWN, "200 Hz bands", "BAND", smoothed=True),
    Quantity("phase_deg", "order", "deg", "Phases of the harmonic lines", "PHASe",
        aggregate="phasor"),
    Quantity("active_w", "phase", "W", "Active power", "POWer[:ACTive]",
        aggregate="mean", by_time=True, smoothed=True, trended=True, metric="active_power_watts",
        summary=SummaryColumn("power", "P W", None, _RANGE), page=PageColumn("Active", digits=5)),
    Quantity("ac_active_w", "phase", "W", "Active power without DC, for emission limits",
        "POWer:AC", aggregate="mean", by_time=True, smoothed=True),
    Quantity("fundamental_w", "phase", "W", "Active power of the fundamental", "POWer:FUNDamental",
        aggregate="mean", by_time=True),
    Quantity("apparent_va", "phase", "VA", "Apparent power", "POWer:APParent",
        aggregate="derived", metric="apparent_power_voltamperes",
        summary=SummaryColumn("power", "S VA"), page=PageColumn("Apparent", digits=5)),
    Quantity("reactive_var", "phase", "var",
        "Fundamental reactive power, positive when the current lags", "POWer:REACtive",
        aggregate="mean", by_time=True, metric="reactive_power_vars",
        summary=SummaryColumn("power", "Q1 var", of_fundamental=True), page=PageColumn("Reactive")),
    Quantity("power_factor", "phase", None, "Active over apparent power", "POWer:PFACtor",
        aggregate="derived", smoothed=True, trended=True, metric="power_factor_ratio",
        summary=SummaryColumn("power", "power factor", 4), page=PageColumn("PF", 4)),
    Quantity("displacement_factor", "phase", None,
        "The cosine of the angle between the fundamentals", "POWer:DFACtor",
        aggregate="derived", metric="displacement_factor_ratio", page=PageColumn("cos φ", 4),
        summary=SummaryColumn("power", "cos phi1", 4, of_fundamental=True)),
    Quantity("active_wh", "phase", "Wh", "Active energy", "ENERgy", aggregate="sum"),
    Quantity("positive", "unbalance", OWN, "Positive sequence", "SEQuence:POSitive",
        summary=SummaryColumn("unbalance", "positive")),
    Quantity("negative", "unbalance", OWN, "Negative sequence", "SEQuence:NEGative",
        summary=SummaryColumn("unbalance", "negative")),
    Quantity("zero", "unbalance", OWN, "Zero sequence", "SEQuence:ZERO",
        summary=SummaryColumn("unbalance", "zero")),
    Quantity("negative_percent", "unbalance", "%", "Unbalance u2", "UNBalance[:NEGative]",
        metric="unbalance_ratio", summary=SummaryColumn("unbalance", "negative %", 3, ("max",))),
    Quantity("zero_percent", "unbalance", "%", "Unbalance u0", "UNBalance:ZERO",
        metric="zero_unbalance_ratio", summary=SummaryColumn("unbalance", "zero %", 3)),
)
# fmt: on
BY_NAME: Final = {quantity.name: quantity for quantity in QUANTITIES}
TRENDED: Final = {quantity.name: quantity for quantity in QUANTITIES if quantity.trended}


def power_ratios(
    active_w: float, fundamental_w: float, reactive_var: float, rms_pairs: Iterable[Sequence[float]]
) -> dict[str, float]:
    """The derived quantities of a phase or the total, over a window or any longer time."""
    apparent_va = sum(voltage * current for voltage, current in rms_pairs)
    fundamental_va = math.hypot(fundamental_w, reactive_var)
    factor = active_w / apparent_va if apparent_va else math.nan
    return {
        "apparent_va": apparent_va,
        # Rounding can put a resistor's power factor slightly above 1.
        "power_factor": math.copysign(1, factor) if abs(factor) > 1 else factor,
        "displacement_factor": fundamental_w / fundamental_va if fundamental_va else math.nan,
    }


def weight_s(
    duration_s: float, cycles: int, frequency_hz: float | None, nominal_hz: float | None
) -> float:
    """A window's weight: its length, but equal for all locked mains windows (IEC 61000-4-30)."""
    return cycles / nominal_hz if frequency_hz and nominal_hz else duration_s


def nearest_system_hz(frequency_hz: float) -> float:
    """The nominal frequency of the mains that run at this frequency."""
    return 50.0 if frequency_hz < 55 else 60.0


def is_direct(dc: float, ac_rms: float, fundamental: float) -> bool:
    """Whether a channel is DC with ripple. An inverter's leg, or AC on an offset, is not."""
    return abs(dc) > ac_rms and not fundamental > _MAX_DC_RIPPLE * abs(dc)


def in_scope(*scopes: Scope) -> list[Quantity]:
    """The rows that have one of these scopes."""
    return [quantity for quantity in QUANTITIES if quantity.scope in scopes]


def parts(record: Any, quantity: Quantity) -> dict[str, Any]:
    """The objects in a record that have the quantity as a field. Their keys are the channels, the
    phases, "voltage" and "current" for unbalance, or "" for the record itself."""
    if quantity.scope == "unbalance":
        return {name: part for name in UNITS if (part := getattr(record.unbalance, name, None))}
    by_name: dict[str, Any] = record.power if quantity.scope == "phase" else record.channels
    return {"": record} if quantity.scope == "system" else by_name


def values(record: Any, quantities: Iterable[Quantity]) -> Iterator[tuple[str, Quantity, Any]]:
    """The key from `parts`, the row and the unsmoothed value, for these quantities of a record."""
    for quantity in quantities:
        for name, part in parts(record, quantity).items():
            yield name, quantity, getattr(part, quantity.name)
