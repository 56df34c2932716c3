"""Boils any number of windows down to what a summary and a plot show, in constant memory."""

from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from typing import Final

import numpy as np

from harmonicd.client import Window
from harmonicd.quantities import BY_NAME, in_scope, values
from harmonicd.running import Range, RunningRanges

Key = tuple[str, str]
"""A channel, phase or "" (the window itself), and a field of its record."""

_SCALARS: Final = in_scope("system", "channel", "phase")
_SPECTRA: Final = [BY_NAME[n] for n in ("harmonic", "subgroup", "interharmonic_subgroup", "bands")]
_SLOTS: Final = 1024


class Validity(IntEnum):
    """Windows of different validity are never averaged together. Lower is better."""

    CLEAN = 0
    FLAGGED = 1
    UNLOCKED = 2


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
        exponents = [BY_NAME[field].exponent if field in BY_NAME else 1 for _, field in scalars]
        self._course: Final = [RunningRanges(_SLOTS, np.array(exponents, float)) for _ in Validity]
        for name, quantity, spectrum in values(first, _SPECTRA):
            self._columns[name, quantity.name] = slice(
                len(exponents), len(exponents) + len(spectrum)
            )
            exponents += [quantity.exponent] * len(spectrum)
        self._whole: Final = RunningRanges(len(Validity), np.array(exponents, float))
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
        for _, _, spectrum in values(window, _SPECTRA):
            flat += spectrum
        vector = np.array(flat, np.float64)
        self._whole.add(validity, vector)
        middle_s = max(0.0, (window.start + window.end) / 2 / window.sample_rate_hz)
        while middle_s / self._slot_s >= _SLOTS:
            self._slot_s *= 2
            for course in self._course:
                course.fold()
        self._course[validity].add(int(middle_s / self._slot_s), vector[: self._scalar_count])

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
        return self._whole.range(self.basis, self._columns[part, field])

    def course(self, validity: Validity, part: str, field: str) -> Range:
        """A single-valued quantity in each slot of time."""
        return self._course[validity].range(slice(None), self._columns[part, field])


def _scalars(window: Window) -> Iterator[tuple[Key, float | None]]:
    yield ("", "cycles"), window.cycles
    yield ("", "distortion_max_order"), window.distortion_max_order
    yield ("", "start_s"), window.start / window.sample_rate_hz
    yield ("", "end_s"), window.end / window.sample_rate_hz
    for name, quantity, value in values(window, _SCALARS):
        yield (name, quantity.name), value
