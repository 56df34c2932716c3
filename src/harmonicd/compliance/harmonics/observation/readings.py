"""Extracts from each window the values that a harmonic test needs."""

import cmath
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import ChannelResult, SmoothedChannel, SmoothedPower, Waveform, Window
from harmonicd.client.records import length_s
from harmonicd.dsp.three_wires import LINES, ThreeWires, shared_line

from ...core.limits_file import Floats
from ...core.options import MAX_PHASES
from ...equipment.channels import (
    ORDERS,
    ChannelMap,
    ac_power_factor,
    ac_power_w,
    all_orders,
    at_order,
    or_nan,
    phasor,
    phasors,
)
from .waveform import Candidate, Snapshot

Rows = NDArray[np.void]
"""One row for each window, with the fields of `WindowReader._fields`. NaN is unknown."""

_NO_LEVELS: Final = SmoothedChannel()


@dataclass(slots=True)
class Reading:
    """The values of one window. `on` is None if they do not show whether the equipment runs."""

    seq: int
    time_s: float
    duration_s: float
    flags: list[str]
    overloaded: list[str]
    on: bool | None
    standby: bool
    """The equipment is off, or draws no more than in stand-by."""
    settled: bool
    peak_a: float
    row: tuple[object, ...]
    snapshot: Snapshot | None = None
    candidate: Candidate | None = None


class WindowReader(ChannelMap):
    """Makes a `Reading` of each window."""

    def __init__(self, first: Window, chosen: Sequence[str], off_a: float | None) -> None:
        super().__init__(first, chosen, off_a)
        self._star: Final[dict[str, Floats]] = {}
        """On three wires, each voltage's weights in the currents' voltages to the star point."""
        if wires := self._wires:
            lines = [LINES.index(wires.currents.get(name, "L3")) for name in self.currents]
            columns = dict(zip(first.channels, wires.star[lines].T, strict=True))
            self._star.update({name: columns[name] for name in wires.voltages})
        shapes = {name: np.shape(value) for name, value in self._fields(first, 0.0).items()}
        self.dtype: Final = np.dtype([(name, float, shape) for name, shape in shapes.items()])

    def read(self, window: Window, time_s: float, flags: list[str]) -> Reading:
        currents, on = [window.channels[name] for name in self.currents], self.is_on(window)
        return Reading(
            seq=window.seq,
            time_s=time_s,
            duration_s=length_s(window),
            flags=flags,
            overloaded=window.overloaded_channels,
            on=on,
            standby=on is False or self.in_standby(window),
            settled=all((current.smoothed or _NO_LEVELS).settled for current in currents),
            peak_a=max(current.peak or 0.0 for current in currents),
            row=tuple(self._fields(window, time_s).values()),
        )

    def _fields(self, window: Window, time_s: float) -> dict[str, Any]:
        """One row, by field name."""
        currents = [window.channels[name] for name in self.currents]
        voltages = [window.channels[name] for name in self.voltages]
        paired = [window.channels.get(self.pairs.get(name, "")) for name in self.currents]
        levels = [current.smoothed or _NO_LEVELS for current in currents]
        meters = self.meters(window)
        smoothed = [meter.smoothed or SmoothedPower() for meter in meters]
        power_w = [ac_power_w(power) for power in smoothed]
        signed_w = raw_w = [ac_power_w(meter) for meter in meters]
        factors = [ac_power_factor(power) for power in smoothed]
        phasors_v = [phasor(u, 1) if u else complex(math.nan) for u in paired]
        phases_v = [or_nan(u.rms) if u else math.nan for u in paired]
        if self._wires:
            phasors_v, shares, phases_v = self._at_star_point(window, currents)
            power_w, raw_w = ([w[0] * share for share in shares] for w in (power_w, raw_w))
            signed_w = [total_w / 3 for total_w in signed_w]
            volt_amps = [v * or_nan(i.rms) for v, i in zip(phases_v, levels, strict=True)]
            factors = [w / va if va else math.nan for w, va in zip(power_w, volt_amps, strict=True)]
        angles = [*zip(currents, map(math.degrees, map(cmath.phase, phasors_v)), strict=True)]
        lags_rad = [math.radians(u_deg - at_order(i.phase_deg, 1)) for i, u_deg in angles]
        return {
            "time_s": time_s,
            "duration_s": length_s(window),
            "frequency_hz": window.frequency_hz,
            "total_w": ac_power_w(smoothed[0]) if self._wires else sum(power_w),
            "three_wire": self._wires is not None,
            "neutral_a": math.hypot(*(_sum_at_order(currents, order) for order in (1, 3))),
            "current_cosine": _cosine_between(currents),
            "voltage_cosine": self._voltage_cosine(window, voltages),
            "net_share": _net_share(window, self._wires) if self._wires else math.nan,
            "zero_sequence": _zero_sequence(voltages),
            # By current, smoothed:
            "group_a": [all_orders(level.group) for level in levels],
            "rms_a": [level.rms for level in levels],
            "power_w": power_w,
            "power_factor": factors,
            # By current, not smoothed:
            "raw_group_a": [all_orders(current.group) for current in currents],
            "raw_w": raw_w,
            "signed_w": signed_w,
            "phase_v": [voltage and voltage.rms for voltage in paired],
            "square_a": [or_nan(current.rms) ** 2 for current in currents],
            "square_v": [voltage_v**2 for voltage_v in phases_v],
            "lag_cos": [math.cos(lag) for lag in lags_rad],
            "lag_sin": [math.sin(lag) for lag in lags_rad],
            # How far order 5 leads at the rising zero crossing of the voltage's fundamental.
            "fifth_deg": [(at_order(i.phase_deg, 5) - 5 * u_deg) % 360 for i, u_deg in angles],
            # By voltage:
            "rms_v": [voltage.rms for voltage in voltages],
            "crest_factor": [voltage.crest_factor for voltage in voltages],
            "subgroup_v": _spectra((u.smoothed or _NO_LEVELS).subgroup for u in voltages),
            "line_v": _spectra(voltage.harmonic for voltage in voltages),
            "deg": _spectra(voltage.phase_deg for voltage in voltages),
        }

    def held_levels_a(self, window: Window) -> Floats:
        """By order, in the worst phase: the lesser of the group and its smoothed value."""
        currents = [window.channels[name] for name in self.currents]
        raw = [all_orders(current.group) for current in currents]
        smoothed = [all_orders((current.smoothed or _NO_LEVELS).group) for current in currents]
        return np.asarray(np.nan_to_num(np.array([raw, smoothed], float)).min(axis=0).max(axis=0))

    def waveforms(self, waveform: Waveform) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The currents, and their voltages, by the currents' names."""
        rows = dict(zip(waveform.channels, waveform.array(), strict=True))
        voltages = {name: rows[voltage] for name, voltage in self.pairs.items()}
        if self._wires:
            voltages = dict(zip(self.currents, self._to_star_point(rows), strict=True))
        return {name: rows[name] for name in self.currents}, voltages

    def _to_star_point(self, voltages: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        """From the measured voltages to those against the star point, a row for each current."""
        return np.asarray(sum(np.outer(w, voltages[name]) for name, w in self._star.items()))

    def _voltage_cosine(self, window: Window, voltages: list[ChannelResult]) -> float:
        """The cosine between two voltages, each taken towards the line that they share."""
        if not self._wires:
            return _cosine_between(voltages) if len(voltages) == 2 else math.nan
        names, connections = zip(*list(self._wires.voltages.items())[:2], strict=True)
        common = shared_line(connections)
        sign = math.prod(1 if pair.endswith(common) else -1 for pair in connections)
        return sign * _cosine_between([window.channels[name] for name in names])

    def _at_star_point(
        self, window: Window, currents: list[ChannelResult]
    ) -> tuple[list[complex], list[float], list[float]]:
        """For each current: its line's fundamental, share of the power, and RMS voltage."""
        lines = self._to_star_point({name: phasors(window.channels[name]) for name in self._star})
        power_w = np.abs((lines * np.conj([phasors(i) for i in currents])).real.sum(axis=1))
        shares = power_w / power_w.sum() if power_w.sum() > 0 else np.full(len(lines), 1 / 3)
        return lines[:, 1].tolist(), shares.tolist(), np.linalg.norm(lines, axis=1).tolist()


def _spectra(by_channel: Iterable[list[float | None]]) -> object:
    """(channels, 41), even if there is no channel."""
    return [*map(all_orders, by_channel)] or np.empty((0, ORDERS))


def _sum_at_order(channels: list[ChannelResult], order: int) -> float:
    return abs(sum(phasor(channel, order) for channel in channels))


def _zero_sequence(voltages: list[ChannelResult]) -> float:
    """The sum of three voltages, over the largest sum that mismatched sensors could explain."""
    if len(voltages) < MAX_PHASES:
        return math.nan
    excess_v = max(_sum_at_order(voltages, 1) / 0.01, _sum_at_order(voltages, 3) / 0.0006)
    return excess_v / (3 * at_order(voltages[0].harmonic, 1) or math.nan)


def _cosine_between(channels: list[ChannelResult]) -> float:
    """The cosine of the angle between the first two fundamentals: -0.5 on a balanced load."""
    if len(channels) < 2:
        return math.nan
    first_deg, second_deg = (at_order(channel.phase_deg, 1) for channel in channels[:2])
    return math.cos(math.radians(first_deg - second_deg))


def _net_share(window: Window, wires: ThreeWires) -> float:
    """|Σ S| / Σ |S| of the three lines' complex powers: 0 if they cancel, and 1 if they add up."""
    fundamentals = np.nan_to_num([phasor(channel, 1) for channel in window.channels.values()])
    powers_va = (wires.star @ fundamentals) * (wires.line_currents @ fundamentals).conj()
    gross_va = float(np.abs(powers_va).sum())
    return float(abs(powers_va.sum())) / gross_va if gross_va else 1.0
