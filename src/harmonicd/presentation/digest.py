"""Boils any number of windows down to what a summary and a plot show, in constant memory."""

from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import Final

import numpy as np

from harmonicd.client import Window
from harmonicd.quantities import BY_NAME, in_scope, values
from harmonicd.running import Range, RunningRanges

from .stretches import Stretches
from .supply_digest import SupplyDigest

Key = tuple[str, str]
"""A channel, phase or "" (the window itself), and a field of its record."""

_SCALARS: Final = in_scope("system", "channel", "phase", "unbalance")
_SPECTRA: Final = [
    BY_NAME[n] for n in ("harmonic", "group", "subgroup", "interharmonic_subgroup", "bands")
]
_SLOTS: Final = 1024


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
    """Made from the first window of a run. `add` that one, and then all the others in order."""

    def __init__(self, first: Window, supply: SupplyDigest | None = None) -> None:
        self.first: Final = first
        self.supply: Final = supply or SupplyDigest()
        self.last = first
        self.windows: Counter[Validity] = Counter()
        self.flags: Counter[str] = Counter()
        self.references: Counter[str] = Counter()
        self.cycles: set[int] = set()
        self.systems_hz: dict[float | None, None] = {}
        self.out_of_range: Window | None = None
        """The last window with a steady fundamental that could not be locked to."""
        # A drive's voltage is meant to change.
        self.stretches: Final = Stretches(first) if first.mode == "grid" else None
        self.off_frequency: dict[str, None] = {}
        self.overloaded: dict[str, None] = {}
        self.lost_samples = 0

        scalars = [key for key, _ in _scalars(first)]
        self._scalar_count: Final = len(scalars)
        self._columns: Final[dict[Key, int | slice]] = {key: i for i, key in enumerate(scalars)}
        exponents = [BY_NAME[field].exponent if field in BY_NAME else 1 for _, field in scalars]
        self._course: Final = [RunningRanges(_SLOTS, np.array(exponents, float)) for _ in Validity]
        for name, quantity, spectrum in values(first, _SPECTRA):
            self._columns[name, quantity.name] = slice(
                len(exponents), len(exponents) + len(spectrum)
            )
            exponents += [quantity.exponent] * len(spectrum)
        self._exponents: Final = np.array(exponents, float)
        self._begin_figures()
        self._slot_s = 0.05

    def _begin_figures(self) -> None:
        self._whole = RunningRanges(len(Validity), self._exponents)
        self.supplied: Counter[Validity] = Counter()
        """The windows in which the supply was not down."""
        self.flagged_windows_flags: set[str] = set()

    def add(self, window: Window) -> None:
        validity, self.last = Validity.of(window), window
        self.windows[validity] += 1
        self.flags.update(window.flags)
        self.references.update([window.reference] if window.reference else [])
        self.off_frequency.update(dict.fromkeys(window.off_frequency_channels))
        if window.out_of_range_hz:
            self.out_of_range = window
        if validity is not Validity.UNLOCKED:
            self.cycles.add(window.cycles)
            self.systems_hz[window.nominal_frequency_hz] = None
        self.overloaded.update(dict.fromkeys(window.overloaded_channels))
        self.lost_samples += window.lost_samples

        flat = [value for _, value in _scalars(window)]
        for _, _, spectrum in values(window, _SPECTRA):
            flat += spectrum
        vector = np.array(flat, np.float64)
        if self.stretches and self.stretches.add(window):
            self._begin_figures()
        if not (self.stretches and self.stretches.kept[-1].state):
            self.supplied[validity] += 1
            self._whole.add(validity, vector)
            if validity is Validity.FLAGGED:
                self.flagged_windows_flags.update(window.flags)
        middle_s = max(
            0.0, ((window.start + window.end) / 2 - self.first.start) / window.sample_rate_hz
        )
        while middle_s / self._slot_s >= _SLOTS:
            self._slot_s *= 2
            for course in self._course:
                course.fold()
        self._course[validity].add(int(middle_s / self._slot_s), vector[: self._scalar_count])

    @property
    def basis(self) -> Validity:
        """The best kind of window there was while the supply was up. `overall` rests on these."""
        return min(self.supplied)

    @property
    def locked(self) -> bool:
        return self.basis is not Validity.UNLOCKED

    @property
    def duration_s(self) -> float:
        return (self.last.end - self.first.start) / self.first.sample_rate_hz

    def overall(self, part: str, field: str) -> Range:
        """One value, or an array by order or band, over the whole recording."""
        return self._whole.range(self.basis, self._columns[part, field])

    def course(self, validity: Validity, part: str, field: str) -> Range:
        """A single-valued quantity in each slot of time."""
        return self._course[validity].range(slice(None), self._columns[part, field])


def _scalars(window: Window) -> Iterator[tuple[Key, float | None]]:
    yield ("", "distortion_max_order"), window.distortion_max_order
    yield ("", "start_s"), window.start / window.sample_rate_hz
    yield ("", "end_s"), window.end / window.sample_rate_hz
    for name, quantity, value in values(window, _SCALARS):
        yield (name, quantity.name), value
