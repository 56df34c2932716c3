"""Reduces any number of windows to the figures for a summary and a plot, in constant memory."""

import math
from collections import Counter, defaultdict
from enum import IntEnum
from functools import partial
from itertools import compress
from typing import Any, Final

import numpy as np

from harmonicd.client import EnergyTotals, Spectrum, Window
from harmonicd.columns.block import Columns
from harmonicd.columns.energy import add_energy
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.common.lock_range import is_fundamental_only
from harmonicd.common.running_ranges import Range, RunningRanges
from harmonicd.common.time_slots import TimeSlots
from harmonicd.flags import flag_named
from harmonicd.power_ratios import power_ratios
from harmonicd.quantities import (
    AC_MODES,
    BY_NAME,
    Lookup,
    Quantity,
    in_scope,
    is_direct,
)

from .circuits.ripple_digest import RippleDigest, while_on
from .high_frequency.level_digest import HighFrequencyDigest
from .high_frequency.unshown import Excess, Unshown
from .stretches import Stretches
from .summary_values import SummaryValues
from .supply_digest import SupplyDigest


class Validity(IntEnum):
    """Windows of different validity are never averaged together. Lower is better."""

    CLEAN = 0
    FLAGGED = 1
    UNLOCKED = 2

    @classmethod
    def of(cls, window: Window) -> "Validity":
        if "unlocked" in window.flags:
            return cls.UNLOCKED
        return cls.FLAGGED if window.flags else cls.CLEAN


class Digest:
    """The figures of one run. Make it from the first window, then `add` the blocks of all."""

    def __init__(
        self,
        first: Window,
        supply: SupplyDigest | None = None,
        high_frequency: HighFrequencyDigest | None = None,
    ) -> None:
        self.first: Final = first
        self.supply: Final = supply or SupplyDigest()
        self.high_frequency: Final = high_frequency or HighFrequencyDigest()
        self._latest = Columns.of([first])
        self._last = self._latest, first
        self.windows: Counter[Validity] = Counter()
        self.flags: Counter[str] = Counter()
        self.references: Counter[str] = Counter()
        self.cycles: set[int] = set()
        self.systems_hz: dict[float | None, None] = {}
        self.out_of_range: Window | None = None
        """The last window with a steady fundamental that could not be locked to."""
        # A drive's voltage changes on purpose, so drive mode has no stretches of steady supply.
        self.stretches: Final = Stretches(first) if first.mode == "grid" else None
        self.flagged_channels: Final = defaultdict[str, dict[str, None]](dict)
        """By flag, the channels that caused it, in the order of their first appearance."""
        self.lost_samples = 0
        self.is_one_system = True
        """False if a window had the phases' powers but no total, as a converter's sides have."""
        self.is_direct: Final = first.mode not in AC_MODES
        """Whether the mode has no fundamental, and so needs no lock."""
        self.phases: Final = [name for name in first.power if name != "total"]
        self.energy: Final = EnergyTotals()
        """The total's energy and each current's charge, over all windows."""
        several = self.phases if len(self.phases) > 1 else []
        self.phase_energy: Final = {name: EnergyTotals() for name in several}
        """Each phase's energy, if there are several."""
        self.ripple: RippleDigest | None = None

        self._values: Final = SummaryValues(self._latest.form)
        self._slots: Final = TimeSlots(1024, slot_s=0.05)
        self._course: Final[dict[Validity, RunningRanges]] = {}
        self._overall: list[Range] | None = None
        """The ranges of all single values and of all lists, until the next block."""
        self._begin_figures()

    def _begin_figures(self) -> None:
        self._singles = RunningRanges(len(Validity), self._values.single_exponents)
        self._lists = RunningRanges(len(Validity), self._values.list_exponents)
        self.supplied: Counter[Validity] = Counter()
        """Counts the windows in which the supply was up."""
        self._locked_flags: set[str] = set()
        self.unshown = Unshown(self.first)

    def add(self, block: Columns[Window]) -> None:
        heads, self._latest, self._overall = block.heads, block, None
        validities = np.array([self._count(head) for head in heads])
        self._add_energy(block)
        aligned = ["misaligned" not in head.flags for head in heads]
        peaks = {name: block.get(name, "peak")[aligned] for name in self.first.channels}
        self.supply.add_peaks({n: np.fmax.reduce(p, initial=np.nan) for n, p in peaks.items()}, [])
        up = np.ones(len(block), bool)
        if self.stretches:
            came_on, up = self.stretches.add(block)
            if came_on is not None:
                self._begin_figures()
                up[:came_on] = False
        singles, lists = self._values.singles_of(block), self._values.lists_of(block)
        weights = self._values.weights_of(block)
        middles = (block.of_heads("start") + block.of_heads("end")) / 2 - self.first.start
        slots = self._slots.indices(np.maximum(0.0, middles / self.first.sample_rate_hz))
        for validity in map(Validity, np.unique(validities)):
            own = validities == validity
            self._course_of(validity).add_along(slots[own], singles[own])
            if (own := own & up).any():
                self.supplied[validity] += int(own.sum())
                self._singles.add_many(validity, singles[own], weights[own])
                self._lists.add_many(validity, lists if own.all() else lists[own])
                self.unshown.add(validity, block, own)
            if validity is Validity.FLAGGED:
                self._locked_flags.update(*(head.flags for head in compress(heads, own)))

    def _count(self, head: Window) -> Validity:
        validity = Validity.of(head)
        self.windows[validity] += 1
        if head.reference:
            self.references[head.reference] += 1
        for flag in head.flags:
            self.flags[flag] += 1
            self.flagged_channels[flag].update(dict.fromkeys(flag_named(flag).channels(head)))
        if head.out_of_range_hz:
            self.out_of_range = head
        if validity is not Validity.UNLOCKED:
            self.cycles.add(head.cycles)
            self.systems_hz[head.nominal_frequency_hz] = None
        self.lost_samples += head.lost_samples
        return validity

    def _add_energy(self, block: Columns[Window]) -> None:
        add_energy(self.energy, block)
        for name, energy in self.phase_energy.items():
            energy.add_many(block.heads, block.get(name, "active_w").tolist(), {})
        if "total" in self.first.power:
            known = [~np.isnan(block.get(name, "active_w")) for name in self.phases]
            lacks_total = np.isnan(block.get("total", "active_w")) & np.all(known, axis=0)
            self.is_one_system &= not lacks_total.any()

    def _course_of(self, validity: Validity) -> RunningRanges:
        if validity not in self._course:
            self._course[validity] = RunningRanges(self._slots, self._values.single_exponents)
        return self._course[validity]

    def add_spectrum(self, window: WindowInBlock, spectrum: Spectrum) -> None:
        if self.is_direct:
            self.ripple = self.ripple or RippleDigest(spectrum, self.first.sample_rate_hz)
            self.ripple.add(window, spectrum)

    @property
    def last(self) -> Window:
        if self._last[0] is not self._latest:
            self._last = self._latest, self._latest.record(-1)
        return self._last[1]

    @property
    def basis(self) -> Validity:
        """The best validity of any window while the supply was up. `overall` uses those windows."""
        return min(self.supplied)

    @property
    def basis_flags(self) -> list[str]:
        """The flags of the windows that `overall` uses."""
        if self.basis is Validity.FLAGGED:
            return sorted(self._locked_flags)
        return ["unlocked"] if self.basis is Validity.UNLOCKED else []

    @property
    def locked(self) -> bool:
        """Whether the figures are from windows that have a fundamental."""
        return self.basis is not Validity.UNLOCKED and not self.is_direct

    @property
    def has_harmonics(self) -> bool:
        return self.locked and not is_fundamental_only(self.first.sample_rate_hz)

    @property
    def excesses(self) -> dict[str, Excess]:
        """The channels that have much above the frequencies of the summary's tables."""
        found = self.unshown.channels(self.basis, self.supplied[self.basis])
        return {name: found[name] for name in self.first.channels if name in found}

    @property
    def has_total(self) -> bool:
        return "total" in self.first.power and self.is_one_system

    @property
    def summed_phases(self) -> list[str]:
        """The phases that a total covers."""
        return self.phases[: {"1p3w": 2, "3p4w": 3, "3v3a": 3}.get(self.last.wiring or "")]

    @property
    def first_of_kinds(self) -> list[str]:
        """The first channel of each unit, such as U1 and I1."""
        channels = self.first.channels
        by_unit = {channels[name].unit: name for name in reversed(channels)}
        return [name for name in channels if name in by_unit.values()]

    @property
    def duration_s(self) -> float:
        return (self.last.end - self.first.start) / self.first.sample_rate_hz

    def overall(self, part: str, field: str) -> Range:
        """One value, or an array by order or band, over the whole recording.

        Its `mean` is the value that an aggregate would have. The peak needs no lock, and covers
        every sample.
        """
        if self._overall is None:
            self._overall = [r.range(self.basis, slice(None)) for r in (self._singles, self._lists)]
        is_list = (part, field) in self._values.lists
        place = (self._values.lists if is_list else self._values.singles)[part, field]
        low, mean, high = self._overall[is_list]
        spread = Range(low[place], mean[place], high[place])
        if field == "peak":
            highest = np.array(self.supply.peaks.get(part, np.nan))
            return spread._replace(mean=highest, high=highest)
        aggregate = BY_NAME[field].aggregate if field in BY_NAME else "mean"
        if aggregate == "derived" and not np.isnan(spread.mean):
            derived = derived_mean(BY_NAME[field], partial(self._look_up, part), float(spread.mean))
            return spread._replace(mean=np.array(derived))
        return spread._replace(mean=spread.high) if aggregate == "max" else spread

    def mean(self, part: str, field: str) -> float:
        return float(self.overall(part, field).mean)

    def _look_up(self, part: str, name: str) -> Any:
        if name == "distortion_max_order":
            return self.overall("", name).low
        return self.overall(part, name).mean

    def has_fundamental(self, name: str) -> bool:
        """Whether the channel has a fundamental that its harmonics can be compared with."""
        if not self.locked or self.is_dc(name):
            return False
        # At a low sample rate there is no THD, which would otherwise decide this.
        no_orders = not self.overall("", "distortion_max_order").high >= 2
        return no_orders or not np.isnan(self.mean(name, "thd_percent"))

    def is_dc(self, name: str) -> bool:
        rms, ac_rms = self.mean(name, "rms"), self.mean(name, "ac_rms")
        # The DC level comes from the RMS values, since a battery's current may have a mean of 0.
        # Switching DC puts a fundamental into one window, so the lowest fundamental is used.
        steadiest = self.overall(name, "harmonic").low[1] if self.locked else 0.0
        return is_direct(math.sqrt(max(0.0, rms * rms - ac_rms * ac_rms)), ac_rms, steadiest)

    def while_on(self, name: str, field: str) -> float:
        """The median size of a DC channel's value while it is on, which a step leaves alone."""
        levels, course = (self.course(self.basis, name, each).mean for each in ("dc", field))
        sizes = np.abs(course[while_on(levels)])
        return float(np.median(sizes)) if len(sizes) else math.nan

    def course(self, validity: Validity, part: str, field: str) -> Range:
        """A single-valued quantity over time, with one element for each time slot."""
        return self._course_of(validity).range(slice(None), self._values.singles[part, field])


def derived_mean(quantity: Quantity, mean: Lookup, plain_mean: float) -> float:
    """A derived quantity over many records, since a mean of ratios is not their ratio.

    `mean` gives the other aggregated values of its channel or phase, also "rms_pairs" and the
    lowest "distortion_max_order". `plain_mean` serves for older records, which have no pairs.
    """

    def look_up(name: str) -> Any:
        if name != "distortion_lines":
            return mean(name)
        lines, last = mean("harmonic"), int(mean("distortion_max_order"))
        return lines[: last + 1] if last < len(lines) else lines * np.nan

    if quantity.formula:
        with np.errstate(all="ignore"):
            return float(quantity.formula(look_up))
    if not (pairs := mean("rms_pairs").reshape(-1, 2).tolist()):
        return plain_mean
    measured = (q.name for q in in_scope("phase") if q.aggregate != "derived")
    return float(power_ratios({name: mean(name) for name in measured}, pairs)[quantity.name])
