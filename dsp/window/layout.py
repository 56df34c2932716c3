"""The place of each quantity in one flat vector, which is smoothed or aggregated as a whole."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import NDArray

from harmonicd.power_ratios import power_ratios
from harmonicd.quantities import BY_NAME, TOP_EMISSION_ORDER, Quantity, in_scope

from ..compiled import Floats, Mask
from ..setup import Setup
from ..three_wires import LINES, usual_currents

SYSTEM: Final = tuple(q.name for q in in_scope("system"))
POWERS: Final = tuple(q.name for q in in_scope("phase"))
POWER_SERIES: Final = tuple(q.name for q in in_scope("phase_order"))
UNBALANCE: Final = [q.name for q in in_scope("unbalance")]
# The two contents are not published. They are smoothed, and TH&IHD is computed from them.
SCALARS: Final = (*(q.name for q in in_scope("channel")), "low_content", "high_content")
# Kernels rely on the places of these lists, and records have them in this order.
_FIXED: Final = "harmonic group subgroup interharmonic_subgroup interharmonic_group phase_deg"
SERIES: Final = tuple(dict.fromkeys(_FIXED.split() + [q.name for q in in_scope("order")]))
HARMONIC, GROUP, SUBGROUP, CENTRED_SUBGROUP, INTERHARMONIC_GROUP, PHASE = range(6)


def scalar_places(names: str) -> tuple[int, ...]:
    """The indices in `SCALARS` of these names, which are separated by spaces."""
    return tuple(map(SCALARS.index, names.split()))


RMS, DC, AC_RMS, PEAK = scalar_places("rms dc ac_rms peak")
RECTIFIED_MEAN, PEAK_TO_PEAK, CHARGE = scalar_places("rectified_mean peak_to_peak charge_ah")
LOW_CONTENT, HIGH_CONTENT = scalar_places("low_content high_content")
ABOVE_BAND, UNLISTED = scalar_places("above_band_rms unlisted_rms")


_Part = tuple[slice, tuple[int, ...]]


class Quantities:
    """All values of a window or an aggregate, as views of `flat`. NaN is unknown.

    For many at once, `flat` has a row for each, and so each view has that leading axis too.
    """

    __slots__ = ("_parts", "flat")

    def __init__(self, flat: Floats, parts: Sequence[_Part]) -> None:
        self.flat: Final = flat
        self._parts: Final = parts

    def _view(self, part: int) -> Floats:
        places, shape = self._parts[part]
        return self.flat[..., places].reshape(self.flat.shape[:-1] + shape)

    def rows(self) -> list["Quantities"]:
        """Each one of many."""
        return [Quantities(row, self._parts) for row in self.flat]

    @property
    def system(self) -> Floats:
        """(SYSTEM,)"""
        return self.flat[..., : len(SYSTEM)]

    @property
    def series(self) -> Floats:
        """(channels, SERIES, orders)"""
        return self._view(0)

    @property
    def bands(self) -> Floats:
        """(channels, bands)"""
        return self._view(1)

    @property
    def scalars(self) -> Floats:
        """(channels, SCALARS)"""
        return self._view(2)

    @property
    def power(self) -> Floats:
        """(phases and total, POWERS)"""
        return self._view(3)

    @property
    def power_series(self) -> Floats:
        """(phases and total, POWER_SERIES, orders)"""
        return self._view(4)

    @property
    def unbalance(self) -> Floats:
        """(voltage and current, UNBALANCE)"""
        return self._view(5)

    @property
    def rms_pairs(self) -> Floats:
        """(legs, voltage and current)"""
        return self._view(6)

    @property
    def signalling(self) -> Floats:
        """(channels, carriers)"""
        return self._view(7)


def _find_legs(setup: Setup) -> tuple[Floats, dict[str, slice]]:
    """The weights, (legs, voltage and current, channels), and the legs of each row of power.

    A *leg* is one voltage with one current, each a weighted sum of channels. A phase is one leg,
    and the total sums several. On three wires the legs run from each line to the star point.
    A shaft's leg is its speed in rad/s with its torque.
    """
    channel = np.eye(len(setup.channels))
    factor = 2 * math.pi / 60 if setup.analysis.mode == "shaft" else 1.0
    legs = [(factor * channel[u], channel[i]) for u, i in setup.phases]
    total, star = slice(0, {"1p3w": 2, "3p4w": 3}.get(setup.wiring or "", len(legs))), []
    if legs and (wires := setup.three_wires):
        star = list(zip(wires.star, wires.line_currents, strict=True))
        if setup.wiring == "3v3a":
            legs[:3], total, star = star, slice(0, 3), []
        else:  # The phases are the two wattmeters, and the total is the three legs after them.
            *lines, common = usual_currents(list(wires.voltages.values()))
            currents = dict(zip(LINES, wires.line_currents, strict=True))
            legs = [(wires.between(f"{line}-{common}"), currents[line]) for line in lines]
            total = slice(2, 5)
    rows = {f"L{n + 1}": slice(n, n + 1) for n in range(len(legs))}
    if setup.has_total:
        rows["total"] = total
    return np.array(legs + star).reshape(-1, 2, len(channel)), rows


class Layout:
    """The shapes of `Quantities` for one set-up."""

    def __init__(self, setup: Setup) -> None:
        analysis, channels = setup.analysis, len(setup.channels)
        first, last = (2100, 8900) if analysis.mode == "grid" else (100, 19900)
        self.band_centres_hz: Final = np.arange(first, last + 1, 200.0)
        self.carriers_hz: Final = np.array(
            analysis.signalling_hz if analysis.has_fundamental else ()
        )
        self.legs, rows = _find_legs(setup)
        self.power_names: Final = list(rows)
        self.power_legs: Final = list(rows.values())
        """For each row of power, its part of `rms_pairs`."""
        firsts, ends = np.array([(s.start, s.stop) for s in rows.values()], int).reshape(-1, 2).T
        counted = firsts[:, None] + np.arange(max(ends - firsts, default=0))
        self._has_leg: Final = (counted < ends[:, None])[..., None]
        self._legs_by_row: Final = np.minimum(counted, len(self.legs) - 1)
        summed_to = max(analysis.distortion_max_order, analysis.pwhd_max_order, TOP_EMISSION_ORDER)
        orders = 1 + max(analysis.max_order, summed_to)
        self._parts: Final[list[_Part]] = []
        self.size = len(SYSTEM)
        for shape in (
            (channels, len(SERIES), orders),
            (channels, len(self.band_centres_hz)),
            (channels, len(SCALARS)),
            (len(self.power_names), len(POWERS)),
            (len(self.power_names), len(POWER_SERIES), analysis.max_order + 1),
            (2, len(UNBALANCE)),
            (len(self.legs), 2),
            (channels, len(self.carriers_hz)),
        ):
            first, self.size = self.size, self.size + math.prod(shape)
            self._parts.append((slice(first, self.size), shape))
        self._published_orders: Final = analysis.max_order + 1
        slow = setup.fundamental_only
        absent = self.of_each(lambda q: analysis.mode not in q.modes or (slow and q.needs_waveform))
        self.absent: Final = np.flatnonzero(absent)
        """The places of the quantities that this mode, or this rate, does not have."""
        formulas = [
            (q, q.formula, place, np.array(applies))
            for place, q in enumerate(in_scope("channel"))
            if q.formula
            if any(applies := [q.applies(each.unit, analysis.mode) for each in setup.channels])
        ]
        self._formulas: Final = {
            "plain": formulas,
            "smoothed": [entry for entry in formulas if entry[0].smoothed],
            "aggregated": [entry for entry in formulas if entry[0].aggregate == "derived"],
        }

    def view(self, flat: NDArray[Any]) -> Quantities:
        return Quantities(flat, self._parts)

    def unknown(self, *count: int) -> Quantities:
        """The values of one window, or of `count` windows, all NaN."""
        return self.view(np.full((*count, self.size), np.nan))

    def apply_formulas(
        self,
        values: Quantities,
        kind: Literal["plain", "smoothed", "aggregated"],
        thd_orders: Sequence[int],
    ) -> None:
        """Compute the quantities with a formula, for many. Each has its highest order in THD."""
        for order in set(thd_orders) if self._formulas[kind] else ():
            look_up = partial(self._look_up, values, order)
            has_order = np.equal(thd_orders, order)[:, None]
            for _, formula, place, applies in self._formulas[kind]:
                np.copyto(values.scalars[..., place], formula(look_up), where=has_order & applies)

    def _look_up(self, values: Quantities, thd_order: int, name: str) -> Floats:
        if name in SCALARS:
            return values.scalars[..., SCALARS.index(name)]
        if name == "bands":
            lists = values.bands
        elif name == "distortion_lines":
            lists = values.series[:, :, HARMONIC, : thd_order + 1]
        else:  # Only the published orders, so that a record's lists give the same result.
            lists = values.series[:, :, SERIES.index(name), : self._published_orders]
        return lists.transpose(2, 0, 1)

    def derive_power(self, values: Quantities) -> None:
        """Compute the ratios of each row of power from its other quantities, for many."""
        power = values.power
        pairs = np.where(self._has_leg, values.rms_pairs[:, self._legs_by_row], 0.0)
        by_name = dict(zip(POWERS, power.transpose(2, 0, 1), strict=True))
        for name, ratio in power_ratios(by_name, pairs).items():
            by_name[name][:] = ratio

    def forget_system(self, values: Quantities, which: Mask) -> None:
        """Clear the total power and the unbalance, for channels that are no three-phase system."""
        values.unbalance[which] = np.nan
        if len(self.power_names) > 2 and self.power_names[-1] == "total":
            values.power[which, -1] = values.power_series[which, -1] = np.nan

    def of_each(self, rule: Callable[[Quantity], float]) -> Floats:
        """A flat vector that has `rule(quantity)` in the places of each quantity."""

        def of(*names: str) -> list[float]:
            # An unpublished value has no row, and is treated like a harmonic line.
            return [rule(BY_NAME.get(name, BY_NAME["harmonic"])) for name in names]

        out = self.unknown()
        out.system[:], out.scalars[:], out.power[:] = of(*SYSTEM), of(*SCALARS), of(*POWERS)
        out.series[:], out.bands[:] = np.array(of(*SERIES))[:, None], of("bands")
        out.power_series[:] = np.array(of(*POWER_SERIES))[:, None]
        out.unbalance[:], out.rms_pairs[:] = of(*UNBALANCE), of("rms")
        out.signalling[:] = of("signalling")
        return out.flat
