"""Takes from each window the few numbers that a verdict rests on."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import (
    ChannelResult,
    PowerResult,
    SmoothedChannel,
    SmoothedPower,
    Waveform,
    Window,
)
from harmonicd.client.records import length_s
from harmonicd.errors import HarmonicdError

from ..limit_tables import MAX_ORDER, Floats
from ..options import MAX_PHASES
from .star_point import to_star_point
from .waveform import Snapshot

Rows = NDArray[np.void]
"""One row a window, with the fields of `ChannelMap.dtype`. NaN is unknown."""

_ORDERS: Final = MAX_ORDER + 1
OFF_A: Final = 0.005
# Equipment in stand-by still draws the reactive current of its mains filter.
_OFF_W, _STANDBY_W, _STANDBY_A = 1.0, 3.0, 0.1
_NO_LEVELS: Final = SmoothedChannel()
_NO_POWER: Final = PowerResult()


@dataclass(slots=True)
class Reading:
    """One window. `on` is None where the samples do not say whether the equipment runs."""

    seq: int
    time_s: float
    duration_s: float
    flags: list[str]
    overloaded: list[str]
    on: bool | None
    standby: bool
    """Off, or drawing as little as equipment does that waits."""
    settled: bool
    peak_a: float
    row: tuple[object, ...]
    snapshot: Snapshot | None = None


def _number(value: float | None) -> float:
    return math.nan if value is None else value


def _orders(values: list[float | None]) -> list[float | None]:
    return values[:_ORDERS] + [None] * (_ORDERS - len(values))


def _at(values: list[float | None], order: int) -> float:
    return _number(values[order]) if order < len(values) else math.nan


def _phasor(channel: ChannelResult, order: int) -> complex:
    return cmath.rect(_at(channel.harmonic, order), math.radians(_at(channel.phase_deg, order)))


class ChannelMap:
    """The currents under test and their voltages, as a run's first window shows them."""

    def __init__(self, first: Window, chosen: Sequence[str], off_a: float | None) -> None:
        present = [name for name, channel in first.channels.items() if channel.unit == "A"]
        voltages = [name for name, channel in first.channels.items() if channel.unit == "V"]
        for name in chosen:
            if name not in present:
                raise HarmonicdError(
                    f"--channel {name!r} is not a current; the currents are {present or 'none'}"
                )
        self.currents: Final = list(chosen) or present[:MAX_PHASES]
        self.others: Final = [name for name in present if name not in self.currents]
        rows = [present.index(name) for name in self.currents]
        self.pairs: Final = {present[row]: voltages[row] for row in rows if row < len(voltages)}
        self.voltages: Final = list(self.pairs.values())
        self.star: Final = voltages[:2] if first.wiring == "3p3w" else []
        """The two wattmeters' voltages, of which each current has that of its line."""
        self._rows: Final = rows
        self._lines: Final = [f"L{row + 1}" for row in rows]
        self._off_a: Final = off_a
        phase, supply = len(self.currents), len(self.voltages)
        self.dtype: Final = np.dtype(
            [
                *((name, float) for name in ("time_s", "duration_s", "frequency_hz", "total_w")),
                *((name, float) for name in ("two_wattmeters", "neutral_a", "opposition")),
                *((name, float) for name in ("voltage_opposition", "net_share", "zero_share")),
                ("group_a", float, (phase, _ORDERS)),
                *((name, float, (phase,)) for name in ("rms_a", "phase_v", "fifth_deg", "lag_deg")),
                *((name, float, (phase,)) for name in ("power_w", "signed_w", "power_factor")),
                *((name, float, (supply,)) for name in ("rms_v", "crest_factor")),
                *((name, float, (supply, _ORDERS)) for name in ("subgroup_v", "line_v", "deg")),
            ]
        )

    def read(self, window: Window, time_s: float, flags: list[str]) -> Reading:
        duration_s = length_s(window)
        currents = [window.channels[name] for name in self.currents]
        voltages = [window.channels[name] for name in self.voltages]
        paired = [window.channels.get(self.pairs.get(name, "")) for name in self.currents]
        levels = [current.smoothed or _NO_LEVELS for current in currents]
        powers = [window.power.get(line, _NO_POWER) for line in self._lines]
        two_wattmeters = window.wiring == "3p3w"
        meters = [window.power["total"]] * len(powers) if two_wattmeters else powers
        share = 1 / 3 if two_wattmeters else 1.0
        smoothed = [meter.smoothed or SmoothedPower() for meter in meters]
        power_w = [_number(power.active_w) * share for power in smoothed]
        signed_w = [_number(meter.active_w) * share for meter in meters]
        factors = [_number(power.power_factor) for power in smoothed]
        phasors_v = [_phasor(each, 1) if each else complex(math.nan) for each in paired]
        if two_wattmeters:
            phasors_v, shares, lines_v = self._at_star_point(window, currents)
            power_w = [3 * total_w * share for total_w, share in zip(power_w, shares, strict=True)]
            apparent_va = [v * _number(each.rms) for v, each in zip(lines_v, levels, strict=True)]
            factors = [
                w / va if va else math.nan for w, va in zip(power_w, apparent_va, strict=True)
            ]
        voltages_deg = [math.degrees(cmath.phase(phasor)) for phasor in phasors_v]
        level_a, drawn_w = self._draw(window)
        on = self.is_on(window)
        row = (
            time_s,
            duration_s,
            window.frequency_hz,
            _number(smoothed[0].active_w) if two_wattmeters else sum(power_w),
            two_wattmeters,
            math.hypot(*(abs(sum(_phasor(each, order) for each in currents)) for order in (1, 3))),
            _opposition(currents),
            _opposition(voltages) if len(voltages) == 2 else math.nan,
            _net_share(currents, paired) if two_wattmeters else math.nan,
            _zero_share(voltages),
            [_orders(level.group) for level in levels],
            [level.rms for level in levels],
            [voltage and voltage.rms for voltage in paired],
            # How far order 5 leads at the rising zero crossing of the voltage's fundamental.
            [
                (_at(i.phase_deg, 5) - 5 * u) % 360
                for i, u in zip(currents, voltages_deg, strict=True)
            ],
            [
                (u - _at(i.phase_deg, 1) + 180) % 360 - 180
                for i, u in zip(currents, voltages_deg, strict=True)
            ],
            power_w,
            signed_w,
            factors,
            [voltage.rms for voltage in voltages],
            [voltage.crest_factor for voltage in voltages],
            *self._spectra(voltages),
        )
        return Reading(
            seq=window.seq,
            time_s=time_s,
            duration_s=duration_s,
            flags=flags,
            overloaded=window.overloaded_channels,
            on=on,
            standby=on is False or (drawn_w < _STANDBY_W and level_a < _STANDBY_A),
            settled=all(level.settled for level in levels),
            peak_a=max(current.peak or 0.0 for current in currents),
            row=row,
        )

    def waveforms(self, waveform: Waveform) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The currents, and their voltages, by the currents' names."""
        rows = dict(zip(waveform.channels, waveform.array(), strict=True))
        voltages = {name: rows[voltage] for name, voltage in self.pairs.items()}
        if self.star:
            lines = to_star_point(rows[self.star[0]], rows[self.star[1]])
            voltages = {
                n: lines[min(row, 2)] for n, row in zip(self.currents, self._rows, strict=True)
            }
        return {name: rows[name] for name in self.currents}, voltages

    @staticmethod
    def _spectra(voltages: list[ChannelResult]) -> list[object]:
        if not voltages:
            return [np.empty((0, _ORDERS))] * 3
        return [
            [_orders((voltage.smoothed or _NO_LEVELS).subgroup) for voltage in voltages],
            [_orders(voltage.harmonic) for voltage in voltages],
            [_orders(voltage.phase_deg) for voltage in voltages],
        ]

    def _at_star_point(
        self, window: Window, currents: list[ChannelResult]
    ) -> tuple[list[complex], list[float], list[float]]:
        """For each current: its line's fundamental, share of the power, and RMS voltage."""
        star = np.array(to_star_point(*(_phasors(window.channels[name]) for name in self.star)))
        lines = star[[min(row, 2) for row in self._rows]]
        power_w = np.abs((lines * np.conj([_phasors(each) for each in currents])).real.sum(axis=1))
        shares = power_w / power_w.sum() if power_w.sum() > 0 else np.full(len(lines), 1 / 3)
        return lines[:, 1].tolist(), shares.tolist(), np.linalg.norm(lines, axis=1).tolist()

    def _draw(self, window: Window) -> tuple[float, float]:
        """The highest current, and the power. NaN is unknown."""
        currents = [window.channels[name] for name in self.currents]
        lines = ["total"] if self.star else self._lines
        power_w = sum(abs(_number(window.power.get(line, _NO_POWER).active_w)) for line in lines)
        if any(current.rms is None for current in currents):
            return math.nan, power_w
        # From the groups, so that a probe's offset and wideband noise do not pass for a load.
        return max(math.hypot(*filter(None, each.group[1:_ORDERS])) for each in currents), power_w

    def is_on(self, window: Window) -> bool | None:
        """None where the samples do not say."""
        level_a, power_w = self._draw(window)
        if math.isnan(level_a):
            return None
        if self._off_a is not None:
            return level_a >= self._off_a
        return level_a >= OFF_A and not (power_w < _OFF_W and level_a < _STANDBY_A)


def _phasors(channel: ChannelResult) -> NDArray[np.complex128]:
    """By order, with 0 for DC and for what is unknown."""
    sizes, angles = np.array([_orders(channel.harmonic), _orders(channel.phase_deg)], float)
    sizes[0] = 0
    return np.asarray(np.nan_to_num(sizes * np.exp(1j * np.radians(angles))))


def _zero_share(voltages: list[ChannelResult]) -> float:
    """What is left of three voltages in their sum, over what mismatched sensors could leave."""
    if len(voltages) < MAX_PHASES:
        return math.nan
    first, third = (abs(sum(_phasor(each, order) for each in voltages)) for order in (1, 3))
    return max(first / 0.01, third / 0.0006) / (3 * _at(voltages[0].harmonic, 1) or math.nan)


def _opposition(channels: list[ChannelResult]) -> float:
    """The cosine of the angle between the first two fundamentals: -0.5 on a balanced load."""
    if len(channels) < 2:
        return math.nan
    return math.cos(math.radians(_at(channels[0].phase_deg, 1) - _at(channels[1].phase_deg, 1)))


def _net_share(currents: list[ChannelResult], paired: list[ChannelResult | None]) -> float:
    """What is left of the wattmeters' complex powers in their sum, from 0 to 1."""
    powers_va = [
        _phasor(voltage, 1) * _phasor(current, 1).conjugate()
        for current, voltage in zip(currents, paired, strict=True)
        if voltage
    ]
    gross_va = sum(map(abs, powers_va))
    return abs(sum(powers_va)) / gross_va if gross_va else 1.0
