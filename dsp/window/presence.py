"""Which channels have a fundamental to speak of, and whether it runs at the window's frequency."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np

from harmonicd.quantities import is_direct

from ..compiled import Complexes, Floats, Mask, inner, kernel
from ..liveness import FAINT, WEAK, scales
from ..setup import DRIVE_RANGE_HZ, Setup
from .frame import Frame
from .layout import AC_RMS, DC, RMS, TOP_EMISSION_ORDER
from .stray_tone import stray_tone

_OFF: Final = 3e-4  # What 4.4.1 allows a window's length.
# Up to this, a slip must also have shown in the window before: a load's shift of phase passes.
_SURELY_OFF: Final = 1e-3
_FEWEST_CYCLES: Final = 5  # For three rises of phase between probes that lie inside the window.
# A fundamental must stand above the lines between the orders. By the first factor, noise alone
# reads as a THD of 31 %. The second, for the lowest orders, is for noise that rises towards DC.
_OVER_NOISE, _OVER_LOW_NOISE, _LOW_ORDERS = 20.0, 6.0, 8
_LEAST_OF_RMS: Final = 1e-3
# Hum, unless it is a probe's unscaled output. In that case the currents keep step with it.
_LOW_V: Final = 5.0
_LEAST_DC_V: Final = 0.5  # Less is an input's offset.
_LEAST_A: Final = 0.005  # Less is what a probe picks up. No standard limits a smaller harmonic.
_TONE_SCATTER: Final = 0.3  # Of their mean: a tone's rises of phase agree so well, noise's do not.


class Presence(NamedTuple):
    dead: list[bool]
    """By row: a ratio to its fundamental would be a ratio over nothing."""
    off_frequency: tuple[int, ...]
    direct: list[int]
    """The rows of the voltages that are DC, and more than an input's offset."""


@inner
def _noise(lines: Complexes, cycles: int, orders: int) -> float:
    """The RMS value of a line between the orders, from the logarithm's mean, which a few tones
    hardly raise. For Gaussian noise that lies below the mean square by Euler's constant."""
    total, product, count = 0.0, 1.0, 0
    for k in range(1, min(len(lines), orders * cycles)):
        if k % cycles:
            product *= lines[k].real ** 2 + lines[k].imag ** 2 + 1e-60
            count += 1
            if count % 4 == 0:
                total, product = total + math.log(product), 1.0
    return math.exp(((total + math.log(product)) / count + np.euler_gamma) / 2) if count else 0.0


@kernel
def _weigh(lines: Complexes, cycles: int, rms: Floats, dead: Mask, level: Floats) -> None:
    """`level` is all that lies between DC and order 2, so that of a fundamental that is off too."""
    for row in range(len(lines)):
        size, square = abs(lines[row, cycles]), 0.0
        for k in range(1, min(lines.shape[1], 2 * cycles)):
            square += lines[row, k].real ** 2 + lines[row, k].imag ** 2
        level[row] = 0.0 if math.isnan(square) else math.sqrt(square)
        dead[row] = (
            size <= _LEAST_OF_RMS * rms[row]
            or size <= _OVER_NOISE * _noise(lines[row], cycles, TOP_EMISSION_ORDER)
            or size <= _OVER_LOW_NOISE * _noise(lines[row], cycles, _LOW_ORDERS)
        )


@lru_cache(maxsize=8)
def _probes(cycles: int) -> Complexes:
    """From the lines between DC and order 2, the fundamental under a Hann taper of two cycles at
    each crossing inside the window. (lines, crossings)"""
    away = np.arange(1 - cycles, cycles) / cycles
    taper = np.sinc(2 * away) + (np.sinc(2 * away - 1) + np.sinc(2 * away + 1)) / 2
    turns: Complexes = np.exp(2j * np.pi * np.outer(away, np.arange(1, cycles)))
    return taper[:, None] * turns


@kernel
def _slip(lines: Complexes, reference: Complexes, probes: Complexes) -> tuple[float, bool]:
    """By what share one fundamental outruns the other, in that third of the window where it does
    so least, and whether it does so evenly."""
    count = probes.shape[1]
    rises, last, least = np.empty(count - 1), 0j, math.inf
    for c in range(count):
        own = other = 0j
        for k in range(len(probes)):
            own, other = own + lines[k + 1] * probes[k, c], other + reference[k + 1] * probes[k, c]
        if c:
            turn = own * other.conjugate() * last.conjugate()
            rises[c - 1] = math.atan2(turn.imag, turn.real) / (2 * math.pi)
            least = min(least, abs(rises[c - 1]))
        last = own * other.conjugate()
    low, high, mean, scatter = math.inf, -math.inf, 0.0, 0.0
    for third in range(3):
        first, end, total = (third * len(rises) + 1) // 3, ((third + 1) * len(rises) + 1) // 3, 0.0
        for k in range(first, end):
            if least > 0.25:  # Near half a turn, the sense is lost.
                rises[k] = abs(rises[k])
            total += rises[k]
        low, high = min(low, total / (end - first)), max(high, total / (end - first))
        mean += total / len(rises)
    for rise in rises:
        scatter = max(scatter, abs(rise - mean))
    return max(0.0, low) + min(0.0, high), scatter < _TONE_SCATTER * abs(mean)


class PresenceMeter:
    """Give it each window in turn."""

    def __init__(self, setup: Setup) -> None:
        self._voltages: Final = setup.rows("voltage")
        self._currents: Final = setup.rows("current")
        self._scales: Final = scales(setup, self._voltages)
        self._highest_v = max((setup.channels[u].nominal or 0 for u in self._voltages), default=0.0)
        self._strongest_v = self._highest_v
        """Of any voltage so far."""
        self._phases: Final[set[int]] = set()
        """The voltages that have carried the fundamental. What is left on a lost one is no DC."""
        self._current_scales: Final = scales(setup, self._currents)
        self._last_slips: dict[int, float] = {}

    def measure(self, frame: Frame, lines: Complexes, scalars: Floats) -> Presence:
        dc, ac_rms = scalars[:, DC].tolist(), scalars[:, AC_RMS].tolist()
        self._strongest_v = max([self._strongest_v, *(ac_rms[u] for u in self._voltages)])
        least_v = max(_LEAST_DC_V, FAINT * self._strongest_v)
        sizes = np.abs(lines[:, min(frame.cycles, lines.shape[1] - 1)]).tolist()
        direct = [
            u
            for u in self._voltages
            if u not in self._phases
            and abs(dc[u]) > least_v
            and is_direct(dc[u], ac_rms[u], sizes[u])
        ]
        if frame.cycles >= lines.shape[1]:
            return Presence([True] * len(lines), (), direct)
        noisy, levels = np.empty(len(lines), np.bool_), np.empty(len(lines))
        _weigh(lines, frame.cycles, scalars[:, RMS].copy(), noisy, levels)
        dead, level = noisy.tolist(), levels.tolist()
        scaled = {
            u: level[u] / scale for u, scale in zip(self._voltages, self._scales, strict=True)
        }
        strongest = max(scaled.values(), default=0.0)
        for row, size in scaled.items():
            dead[row] |= size < FAINT * strongest and row not in frame.damaged
        last, self._last_slips = self._last_slips, {}
        if frame.reference is None:
            return Presence(dead, (), direct)
        dead[frame.reference] = False
        steady = (
            u for u in self._voltages if sizes[u] > max(ac_rms[u] / 2, WEAK * self._strongest_v)
        )
        self._phases.update(u for u in steady if u not in direct)
        off = {*frame.off_frequency, *self._stray(frame, lines, dc, ac_rms, dead)}
        if _FEWEST_CYCLES <= frame.cycles <= lines.shape[1] / 2:
            off.update(self._slipping(frame, lines, level, scaled, last, dead))
        return Presence(dead, tuple(sorted(off)), direct)

    def _stray(
        self, frame: Frame, lines: Complexes, dc: list[float], ac_rms: list[float], dead: list[bool]
    ) -> Iterator[int]:
        """The rows that are a tone of their own. One that is only hum is `dead` instead."""
        last = math.ceil(DRIVE_RANGE_HZ[1] * frame.duration_s)
        for rows, sizes, share, floor in (
            (self._voltages, self._scales, WEAK, 0.0),
            (self._currents, self._current_scales, FAINT, _LEAST_A),
        ):
            scaled = {row: ac_rms[row] / size for row, size in zip(rows, sizes, strict=True)}
            for row in rows:
                # DC that is switched has a strong line too, but no tone has such a mean.
                if row == frame.reference or abs(dc[row]) > ac_rms[row] / 2:
                    continue
                tone = stray_tone(lines[row], frame.cycles, last, ac_rms[row])
                # In few cycles, a ramp of the amplitude passes for a tone near the fundamental.
                if tone and (frame.cycles >= _FEWEST_CYCLES or abs(tone - frame.cycles) >= 1):
                    weak = any(scaled[row] < share * other for other in scaled.values())
                    if weak or ac_rms[row] < floor:
                        dead[row] = True
                    else:
                        yield row

    def _slipping(
        self,
        frame: Frame,
        lines: Complexes,
        level: list[float],
        scaled: dict[int, float],
        last: dict[int, float],
        dead: list[bool],
    ) -> list[int]:
        """The rows whose fundamental outruns the reference's, however slightly."""
        reference, strongest = frame.reference or 0, max(scaled.values(), default=0.0)
        off, probes = [], _probes(frame.cycles)
        for row in (row for row in self._voltages if row != reference):
            slip, even = _slip(lines[row], lines[reference], probes)
            before, self._last_slips[row] = last.get(row, slip * even), slip
            lasting = abs(slip) > _OFF and before * math.copysign(1, slip) > _OFF
            if lasting or abs(slip) > _SURELY_OFF:
                # A DC link's ripple, or a channel of noise, is no live voltage.
                live = scaled[row] >= WEAK * strongest and (even or not dead[row])
                off += [row] * live
                dead[row] |= not live
        if reference in scaled:
            self._highest_v = max(self._highest_v, level[reference])
            if level[reference] < max(_LOW_V, WEAK * self._highest_v):
                slips = ((i, *_slip(lines[i], lines[reference], probes)) for i in self._currents)
                off += [row for row, slip, even in slips if even and abs(slip) > _OFF]
        return off
