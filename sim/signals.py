"""Signals that can be added, scaled and switched, and that know their own sinusoids."""

import cmath
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from typing import Final, Self

import numpy as np

from .fundamental import Fundamental
from .times import Floats, Schedule, Seconds, Times, exact
from .wavetable import Wavetable

Sinusoid = tuple[float, complex]
"""A frequency in Hz, and its RMS phasor at one instant. At 0 Hz the phasor is the DC value."""


class Signal(ABC):
    """A voltage or a current. `a + b`, `a - b` and `0.5 * a` are signals too.

    True values hold for one instant. A phasor's angle refers to a sine, as in IEC 61000-4-7, 3.1,
    so at a window's start it is the phase that an analyser must find.
    """

    def phasor(self, frequency_hz: float, time_s: Seconds = 0.0) -> complex:
        """The RMS phasor at this frequency; 0 if the signal has no such component."""
        return self.spectrum(time_s).get(round(frequency_hz, 6), 0j)

    def spectrum(self, time_s: Seconds = 0.0) -> dict[float, complex]:
        """Every RMS phasor, by its frequency to a microhertz."""
        spectrum: dict[float, complex] = {}
        for frequency_hz, phasor in self._sinusoids(exact(time_s)):
            key = round(frequency_hz, 6)
            spectrum[key] = spectrum.get(key, 0j) + phasor
        return spectrum

    def rms(self, time_s: Seconds = 0.0) -> float:
        return math.hypot(*map(abs, self.spectrum(time_s).values()))

    def power_w(self, current: "Signal", time_s: Seconds = 0.0) -> float:
        """The active power of this voltage with a current, without the DC product (4.4.1)."""
        currents = current.spectrum(time_s)
        return math.fsum(
            (voltage * currents.get(frequency_hz, 0j).conjugate()).real
            for frequency_hz, voltage in self.spectrum(time_s).items()
            if frequency_hz
        )

    @property
    @abstractmethod
    def peak(self) -> float:
        """A generous estimate of the signal's largest magnitude, for choosing a range."""

    def at(self, times: Times) -> Floats:
        return times.once(self, lambda: self._evaluate(times))

    def __add__(self, other: "Signal") -> "Signal":
        return Mix([(1.0, self), (1.0, other)])

    def __sub__(self, other: "Signal") -> "Signal":
        return Mix([(1.0, self), (-1.0, other)])

    def __mul__(self, gain: float) -> "Signal":
        return self if gain == 1 else Mix([(gain, self)])

    def __rmul__(self, gain: float) -> "Signal":
        return self * gain

    @abstractmethod
    def _evaluate(self, times: Times) -> Floats: ...

    @abstractmethod
    def _sinusoids(self, time_s: Fraction) -> Iterator[Sinusoid]: ...


class Wave(Signal):
    """Harmonics that follow a fundamental, as RMS phasors by order. Order 0 is DC.

    An interharmonic is a wave with a fundamental of its own: `Wave(Fundamental(178), {1: 23})`.
    """

    def __init__(self, fundamental: Fundamental, harmonics: Mapping[int, complex]) -> None:
        self.fundamental: Final = fundamental
        self._table: Final = Wavetable(harmonics)
        self._gain = 1.0
        self._shift_turns = 0.0

    @property
    def harmonics(self) -> dict[int, complex]:
        """The RMS phasors by order, at a rising zero crossing of `fundamental`."""
        return {
            order: self._gain * phasor * cmath.rect(1, math.tau * order * self._shift_turns)
            for order, phasor in self._table.harmonics.items()
        }

    @property
    def peak(self) -> float:
        return abs(self._gain) * self._table.peak

    def shifted(self, angle_deg: float) -> Self:
        """The same shape, ahead by this angle of the fundamental: L2 is `shifted(-120)`."""
        wave = copy.copy(self)
        wave._shift_turns += angle_deg / 360
        return wave

    def __mul__(self, gain: float) -> Self:
        wave = copy.copy(self)
        wave._gain *= gain
        return wave

    def _evaluate(self, times: Times) -> Floats:
        turns = self.fundamental.turns_at(times)
        return self._table.look_up(turns, self._shift_turns, self._gain)

    def _sinusoids(self, time_s: Fraction) -> Iterator[Sinusoid]:
        frequency_hz = self.fundamental.frequency_hz(time_s)
        angle = math.tau * float(self.fundamental.turns(time_s) % 1)
        for order, phasor in self.harmonics.items():
            yield order * frequency_hz, phasor * cmath.rect(1, order * angle)


class Mix(Signal):
    """Σ gain × signal."""

    def __init__(self, terms: Iterable[tuple[float, Signal]]) -> None:
        self._terms: Final = list(terms)

    @property
    def peak(self) -> float:
        return sum(abs(gain) * signal.peak for gain, signal in self._terms)

    def _evaluate(self, times: Times) -> Floats:
        total = np.zeros_like(times.offsets_s)
        for gain, signal in self._terms:
            total += signal.at(times) if gain == 1 else gain * signal.at(times)
        return total

    def _sinusoids(self, time_s: Fraction) -> Iterator[Sinusoid]:
        for gain, signal in self._terms:
            yield from ((hz, gain * phasor) for hz, phasor in signal._sinusoids(time_s))


class Modulated(Signal):
    """A signal times a gain that varies. Its true values use the gain at that instant."""

    def __init__(self, signal: Signal, gain: Signal) -> None:
        self._signal: Final = signal
        self._gain: Final = gain

    @property
    def peak(self) -> float:
        return self._signal.peak * self._gain.peak

    def _evaluate(self, times: Times) -> Floats:
        return self._signal.at(times) * self._gain.at(times)

    def _sinusoids(self, time_s: Fraction) -> Iterator[Sinusoid]:
        gain = float(self._gain.at(Times(time_s, np.zeros(1)))[0])
        return ((hz, gain * phasor) for hz, phasor in self._signal._sinusoids(time_s))


class Switched(Signal):
    """One signal after another, each from its start time: steps, dips and changes of load.

    `Switched({0: u, 1.0: 0.7 * u, 1.2: u})` dips to 70 % for 200 ms.
    """

    def __init__(self, from_s: Mapping[float, Signal], repeat_s: float | None = None) -> None:
        starts_s = sorted(from_s)
        self._schedule: Final = Schedule(starts_s, repeat_s)
        self._signals: Final = [from_s[start_s] for start_s in starts_s]

    @property
    def peak(self) -> float:
        peaks = (signal.peak for signal in self._signals)
        return max(filter(math.isfinite, peaks), default=0.0)

    def _evaluate(self, times: Times) -> Floats:
        parts = [
            self._signals[place.piece].at(times.part(span))
            for place, span in self._schedule.split(times)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _sinusoids(self, time_s: Fraction) -> Iterator[Sinusoid]:
        return self._signals[self._schedule.locate(time_s).piece]._sinusoids(time_s)
