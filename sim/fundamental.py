"""The fundamental's frequency and phase over time. Phase is in turns: 1 is a cycle."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from .times import Floats, Schedule, Seconds, Times, exact
from .wavetable import SINE


@dataclass(frozen=True)
class _Stretch:
    """A span of time, from start_s on, in which the frequency changes linearly."""

    start_s: Fraction
    turns: Fraction
    frequency_hz: Fraction
    slope_hz_s: Fraction = Fraction(0)

    def after(self, elapsed_s: Fraction) -> "_Stretch":
        frequency_hz = self.frequency_hz + self.slope_hz_s * elapsed_s
        turns = self.turns + (self.frequency_hz + frequency_hz) * elapsed_s / 2
        return _Stretch(self.start_s + elapsed_s, turns, frequency_hz, self.slope_hz_s)


@dataclass(frozen=True, eq=False)
class Fundamental:
    """A frequency that may wander, ramp and jump in phase. It rises through zero at time 0.

    The wander adds wander_hz × sin(2πt / wander_period_s).
    """

    start_hz: float
    wander_hz: float = 0.0
    wander_period_s: float = 30.0
    ramps: tuple[tuple[float, float, float], ...] = ()
    """(at_s, to_hz, duration_s). A ramp cuts an unfinished one short; 0 s is a step."""
    jumps: tuple[tuple[float, float], ...] = ()
    """(at_s, angle_deg). A positive angle advances the wave."""
    repeat_s: float | None = None
    """The period at which the ramps and jumps repeat, from start_hz and with no break in phase."""

    def frequency_hz(self, time_s: Seconds = 0.0) -> float:
        return float(self.frequencies_at(Times(exact(time_s), np.zeros(1)))[0])

    def turns(self, time_s: Seconds) -> Fraction:
        """The cycles since time 0, as a Fraction, which stays precise for any number of cycles."""
        time_s = exact(time_s)
        place = self._schedule.locate(time_s)
        steady = self._stretches[place.piece].after(time_s - place.start_s).turns
        wander = 1 - math.cos(math.tau * self._wander_phase(time_s))
        return steady + place.lap * self._lap_turns + Fraction(self._wander_turns * wander)

    def crossing_s(self, cycle: int) -> Fraction:
        """The time of the rising zero crossing at which the phase is `cycle` turns, to 1e-15 s."""
        low, high = Fraction(0), Fraction(1)
        while self.turns(high) < cycle:
            low, high = high, 2 * high
            if high > 2**40:
                raise ValueError(f"the fundamental never reaches cycle {cycle}")
        while high - low > 1e-15:
            middle = (low + high) / 2
            low, high = (middle, high) if self.turns(middle) < cycle else (low, middle)
        return high

    def turns_at(self, times: Times, multiple: Fraction | int = 1) -> Floats:
        """The phase at each time, multiplied by `multiple`. Whole turns may be left out."""
        return times.once((self, multiple), lambda: self._compute_turns(times, multiple))

    def _compute_turns(self, times: Times, multiple: Fraction | int) -> Floats:
        turns = np.empty_like(times.offsets_s)
        for place, span in self._schedule.split(times):
            now = self._stretches[place.piece].after(times.origin_s - place.start_s)
            offsets_s, part = times.offsets_s[span], turns[span]
            np.multiply(offsets_s, float(now.frequency_hz * multiple), out=part)
            if now.slope_hz_s:
                part += offsets_s**2 * float(now.slope_hz_s * multiple / 2)
            whole = now.turns + place.lap * self._lap_turns + Fraction(self._wander_turns)
            part += float(whole * multiple % 1)
        if self.wander_hz:
            turns -= self._wander(times, 0.25, self._wander_turns * multiple)
        return turns

    def frequencies_at(self, times: Times) -> Floats:
        frequencies_hz = np.empty_like(times.offsets_s)
        for place, span in self._schedule.split(times):
            now = self._stretches[place.piece].after(times.origin_s - place.start_s)
            rise_hz = float(now.slope_hz_s) * times.offsets_s[span]
            frequencies_hz[span] = float(now.frequency_hz) + rise_hz
        if self.wander_hz:
            frequencies_hz += self._wander(times, 0.0, self.wander_hz)
        return frequencies_hz

    def _wander(self, times: Times, shift_turns: float, gain: float) -> Floats:
        turns = times.offsets_s * (1 / self.wander_period_s)
        return SINE.look_up(turns, self._wander_phase(times.origin_s) + shift_turns, gain)

    def _wander_phase(self, time_s: Fraction) -> float:
        return float(time_s / exact(self.wander_period_s) % 1)

    @property
    def _wander_turns(self) -> float:
        return self.wander_hz * self.wander_period_s / math.tau

    @cached_property
    def _stretches(self) -> list[_Stretch]:
        stretches = [_Stretch(Fraction(0), Fraction(0), exact(self.start_hz))]
        arrival: tuple[Fraction, Fraction] | None = None

        def advance(time_s: Fraction) -> _Stretch:
            return stretches[-1].after(time_s - stretches[-1].start_s)

        def arrive(time_s: Fraction, to_hz: Fraction) -> None:
            stretches.append(_Stretch(time_s, advance(time_s).turns, to_hz))

        for at_s, *change in sorted([*self.ramps, *self.jumps], key=lambda event: event[0]):
            if arrival and arrival[0] <= exact(at_s):
                arrive(*arrival)
                arrival = None
            now = advance(exact(at_s))
            if len(change) == 1:
                stretches.append(replace(now, turns=now.turns + exact(change[0]) / 360))
                continue
            to_hz, duration_s = map(exact, change)
            # The slope is rounded, or else the denominators would grow with every ramp.
            slope = Fraction(float((to_hz - now.frequency_hz) / max(duration_s, Fraction(1e-12))))
            stretches.append(replace(now, slope_hz_s=slope if duration_s else Fraction(0)))
            arrival = now.start_s + duration_s, to_hz
        if arrival:
            arrive(*arrival)
        return stretches

    @cached_property
    def _schedule(self) -> Schedule:
        return Schedule([stretch.start_s for stretch in self._stretches], self.repeat_s)

    @cached_property
    def _lap_turns(self) -> Fraction:
        if self.repeat_s is None:
            return Fraction(0)
        end_s = exact(self.repeat_s)
        last = next(s for s in reversed(self._stretches) if s.start_s < end_s)
        return last.after(end_s - last.start_s).turns
