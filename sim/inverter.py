"""A two-level three-phase inverter with sine-triangle PWM, under V/f control."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Final

import numpy as np

from .carrier import carrier_corners_s
from .fundamental import Fundamental
from .signals import Signal, Sinusoid
from .times import Floats, Times

LINE_TURNS: Final = np.array([[0.0], [-1 / 3], [-2 / 3]])
_NEWTON_STEPS: Final = 4
_TRUE_ORDERS: Final = [order for order in range(1, 50, 2) if order % 3]


@dataclass(frozen=True)
class Switching:
    """Each leg switches once in each half period of the carrier, to +1 and to −1 in turn."""

    corners_s: Floats
    """(halves + 1,)"""
    levels: Floats
    """(halves,): the level after the edge."""
    shares: Floats
    """(3, halves): the share of the half period that lies before the edge."""

    @property
    def edges_s(self) -> Floats:
        return self.corners_s[:-1] + self.shares * np.diff(self.corners_s)


@dataclass(frozen=True, eq=False)
class Inverter:
    """An inverter whose voltage rises with frequency up to the rated one, then stays constant.

    Where the reference's peak is above half the DC link, pulses drop out: that is overmodulation.
    """

    fundamental: Fundamental
    rated_voltage_v: float = 230.0
    """RMS, from a line to the motor's star point."""
    rated_frequency_hz: float = 50.0
    dc_link_v: float = 700.0
    carrier_hz: float = 4000.0
    carrier_spread: float = 0.0
    """0 is a fixed carrier; 0.2 picks each period at random within ±20 % of the mean."""
    aperture_s: float = 0.0
    """Each sample is the exact mean over this time, centred on it. One sample period stands for
    an anti-aliasing filter, and 0 is a card without one."""
    seed: int = 0

    def voltage(self, line: int) -> Signal:
        """The voltage from line 0, 1 or 2 to the star point.

        Its true values cover the orders below 50, without the carrier's sidebands.
        """
        return _Voltage(self, line)

    def harmonic_v(self, order: int, frequency_hz: Floats) -> Floats:
        """The signed RMS of an odd order of the reference, clipped at the carrier's peak."""
        index = self._modulation_index(frequency_hz)
        angle = np.arcsin(1 / np.maximum(index, 1))
        sincs = np.sinc((order - 1) * angle / np.pi) - np.sinc((order + 1) * angle / np.pi)
        peak = 4 / np.pi * (index * angle / 2 * sincs + np.cos(order * angle) / order)
        harmonic_v: Floats = peak * self.dc_link_v / math.sqrt(8)
        return harmonic_v

    def switching(self, times: Times) -> Switching:
        return times.once(self, lambda: self._switch(times))

    def _modulation_index(self, frequency_hz: Floats) -> Floats:
        share = np.minimum(np.abs(frequency_hz) / self.rated_frequency_hz, 1)
        return share * self.rated_voltage_v * math.sqrt(8) / self.dc_link_v

    def _switch(self, times: Times) -> Switching:
        """Natural sampling: solve level × index × sin θ(x) = 1 − 2x, for x in each half period."""
        corners_s = carrier_corners_s(
            self.carrier_hz, self.carrier_spread, self.seed, times, self.aperture_s
        )
        middles = Times(times.origin_s, (corners_s[:-1] + corners_s[1:]) / 2)
        frequency_hz = self.fundamental.frequencies_at(middles)
        levels = np.resize([1.0, -1.0], len(frequency_hz))
        height = levels * self._modulation_index(frequency_hz)
        middle = math.tau * (self.fundamental.turns_at(middles) % 1 + LINE_TURNS)
        sweep = math.tau * frequency_hz * np.diff(corners_s)
        shares = np.full_like(middle, 0.5)
        for _ in range(_NEWTON_STEPS):
            angle = middle + sweep * (shares - 0.5)
            residual = height * np.sin(angle) - 1 + 2 * shares
            slope = np.maximum(2 + height * sweep * np.cos(angle), 0.5)
            shares = np.clip(shares - residual / slope, 0, 1)
        return Switching(corners_s, levels, shares)


class _Voltage(Signal):
    def __init__(self, inverter: Inverter, line: int) -> None:
        self._inverter: Final = inverter
        self._line: Final = line

    @property
    def peak(self) -> float:
        return self._inverter.dc_link_v * 2 / 3

    def _evaluate(self, times: Times) -> Floats:
        return times.once((self._inverter, "voltages"), lambda: self._all_lines(times))[self._line]

    def _all_lines(self, times: Times) -> list[Floats]:
        switching = self._inverter.switching(times)
        legs = np.array(
            [self._leg(e, switching.levels, times.offsets_s) for e in switching.edges_s]
        )
        return list((legs - legs.mean(axis=0)) * (self._inverter.dc_link_v / 2))

    def _leg(self, edges_s: Floats, levels: Floats, offsets_s: Floats) -> Floats:
        aperture_s = self._inverter.aperture_s
        if not aperture_s:
            return levels[edges_s.searchsorted(offsets_s, "right") - 1]
        area = np.concatenate([[0], np.cumsum(levels[:-1] * np.diff(edges_s))])
        before = np.interp(offsets_s - aperture_s / 2, edges_s, area)
        after = np.interp(offsets_s + aperture_s / 2, edges_s, area)
        mean: Floats = (after - before) / aperture_s
        return mean

    def _sinusoids(self, time_s: Fraction) -> Iterator[Sinusoid]:
        inverter = self._inverter
        frequency_hz = inverter.fundamental.frequency_hz(time_s)
        turns = float(inverter.fundamental.turns(time_s) % 1) + LINE_TURNS[self._line, 0]
        for order in _TRUE_ORDERS:
            droop = np.sinc(order * frequency_hz * inverter.aperture_s)
            size_v = inverter.harmonic_v(order, np.array([frequency_hz]))[0] * droop
            yield order * frequency_hz, cmath.rect(size_v, math.tau * order * turns)
