"""Boils any number of windows down to what a summary and a plot show, in constant memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Window

Array = NDArray[np.float64]
Key = tuple[str, str]
"""A channel, phase or "" (the window itself), and a field of its record."""

_ROOT_MEAN_SQUARE: Final = (
    *("rms", "crest_factor", "thd_percent", "thdg_percent", "thds_percent", "pwhd_percent"),
    *("thihd_lf_percent", "thihd_hf_percent", "thihd_percent", "thc_a", "pohc_a"),
)
_SPECTRA: Final = ("harmonic", "subgroup", "interharmonic_subgroup", "bands")
_POWER: Final = ("active_w", "apparent_va", "reactive_var", "power_factor", "displacement_factor")
_SLOTS: Final = 1024


class Validity(IntEnum):
    """Windows of different validity are never averaged together. Lower is better."""

    CLEAN = 0
    FLAGGED = 1
    UNLOCKED = 2


@dataclass(frozen=True)
class Range:
    """A quantity over many windows. NaN where no window had a value."""

    mean: Array
    """Aggregated as the daemon does: levels and ratios by their root mean square."""
    low: Array
    high: Array


class _Moments:
    """Count, sum, least and greatest of vectors, kept in rows, passing over NaN."""

    def __init__(self, rows: int, squared: NDArray[np.bool_]) -> None:
        self._squared: Final = squared
        shape = (rows, len(squared))
        self._count, self._total = np.zeros(shape), np.zeros(shape)
        self._low, self._high = np.full(shape, np.nan), np.full(shape, np.nan)

    def add(self, row: int, values: Array) -> None:
        known = ~np.isnan(values)
        self._count[row] += known
        with np.errstate(over="ignore"):
            terms = np.where(self._squared, values * values, values)
        np.add(self._total[row], terms, out=self._total[row], where=known)
        np.fmin(self._low[row], values, out=self._low[row])
        np.fmax(self._high[row], values, out=self._high[row])

    def fold(self) -> None:
        """Merge the rows in pairs, which leaves the second half empty."""
        half = len(self._count) // 2
        for table, merge, empty in (
            (self._count, np.add, 0.0),
            (self._total, np.add, 0.0),
            (self._low, np.fmin, np.nan),
            (self._high, np.fmax, np.nan),
        ):
            table[:half] = merge(table[0::2], table[1::2])
            table[half:] = empty

    def spread(self, rows: int | slice, columns: int | slice) -> Range:
        with np.errstate(invalid="ignore"):
            mean = self._total[rows, columns] / self._count[rows, columns]
            mean = np.where(self._squared[columns], np.sqrt(mean), mean)
        return Range(mean, self._low[rows, columns], self._high[rows, columns])


class Digest:
    """Made from the first window of a run. `add` that one, and then all the others in order."""

    def __init__(self, first: Window) -> None:
        self.first: Final = first
        self.last = first
        self.windows: Counter[Validity] = Counter()
        self.flags: Counter[str] = Counter()
        self.flagged_windows_flags: set[str] = set()
        self.overloaded: dict[str, None] = {}
        self.lost_samples = 0

        scalars = [key for key, _ in _scalars(first)]
        self._scalar_count: Final = len(scalars)
        self._columns: Final[dict[Key, int | slice]] = {key: i for i, key in enumerate(scalars)}
        squared = [field in _ROOT_MEAN_SQUARE for _, field in scalars]
        for key, values in _spectra(first):
            self._columns[key] = slice(len(squared), len(squared) + len(values))
            squared += [True] * len(values)
        self._whole: Final = _Moments(len(Validity), np.array(squared))
        self._course: Final = [
            _Moments(_SLOTS, np.array(squared[: len(scalars)])) for _ in Validity
        ]
        self._slot_s = 0.05

    def add(self, window: Window) -> None:
        validity = Validity.FLAGGED if window.flags else Validity.CLEAN
        if "unlocked" in window.flags:
            validity = Validity.UNLOCKED
        self.last = window
        self.windows[validity] += 1
        self.flags.update(window.flags)
        if validity is Validity.FLAGGED:
            self.flagged_windows_flags.update(window.flags)
        self.overloaded.update(dict.fromkeys(window.overloaded_channels))
        self.lost_samples += window.lost_samples

        flat = [value for _, value in _scalars(window)]
        for _, spectrum in _spectra(window):
            flat += spectrum
        values = np.array(flat, np.float64)
        self._whole.add(validity, values)
        middle_s = max(0.0, (window.start + window.end) / 2 / window.sample_rate_hz)
        while middle_s / self._slot_s >= _SLOTS:
            self._slot_s *= 2
            for course in self._course:
                course.fold()
        self._course[validity].add(int(middle_s / self._slot_s), values[: self._scalar_count])

    @property
    def basis(self) -> Validity:
        """The best kind of window there was. `overall` rests on these alone."""
        return min(self.windows)

    @property
    def locked(self) -> bool:
        return self.basis is not Validity.UNLOCKED

    @property
    def duration_s(self) -> float:
        return (self.last.end - self.first.start) / self.first.sample_rate_hz

    def overall(self, part: str, field: str) -> Range:
        """One value, or an array by order or band, over the whole recording."""
        return self._whole.spread(self.basis, self._columns[part, field])

    def course(self, validity: Validity, part: str, field: str) -> Range:
        """A single-valued quantity in each slot of time."""
        return self._course[validity].spread(slice(None), self._columns[part, field])


def _scalars(window: Window) -> Iterator[tuple[Key, float | None]]:
    yield ("", "frequency_hz"), window.frequency_hz
    yield ("", "cycles"), window.cycles
    yield ("", "distortion_max_order"), window.distortion_max_order
    yield ("", "start_s"), window.start / window.sample_rate_hz
    yield ("", "end_s"), window.end / window.sample_rate_hz
    for name, channel in window.channels.items():
        for field in ("dc", "peak", *_ROOT_MEAN_SQUARE):
            yield (name, field), getattr(channel, field)
    for name, power in window.power.items():
        for field in _POWER:
            yield (name, field), getattr(power, field)


def _spectra(window: Window) -> Iterator[tuple[Key, list[float | None]]]:
    for name, channel in window.channels.items():
        for field in _SPECTRA:
            yield (name, field), getattr(channel, field)
