"""Takes from each window the few numbers that a verdict rests on."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import (
    ChannelResult,
    SmoothedChannel,
    SmoothedPower,
    Waveform,
    Window,
)
from harmonicd.client.records import length_s
from harmonicd.dsp.three_wires import (
    LINES,
    ThreeWires,
    shared_line,
)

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
"""One row a window, with the fields of `WindowReader.dtype`. NaN is unknown."""

_NO_LEVELS: Final = SmoothedChannel()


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
        phase, supply = len(self.currents), len(self.voltages)
        self.dtype: Final = np.dtype(
            [
                *((name, float) for name in ("time_s", "duration_s", "frequency_hz", "total_w")),
                *((name, float) for name in ("three_wire", "neutral_a", "opposition")),
                *((name, float) for name in ("voltage_opposition", "net_share", "zero_share")),
                *((name, float, (phase, ORDERS)) for name in ("group_a", "plain_a")),
                *((name, float, (phase,)) for name in ("rms_a", "phase_v", "fifth_deg")),
                *((name, float, (phase,)) for name in ("lag_cos", "lag_sin")),
                *((name, float, (phase,)) for name in ("power_w", "signed_w", "power_factor")),
                *((name, float, (phase,)) for name in ("plain_w", "square_a", "square_v")),
                *((name, float, (supply,)) for name in ("rms_v", "crest_factor")),
                *((name, float, (supply, ORDERS)) for name in ("subgroup_v", "line_v", "deg")),
            ]
        )

    def read(self, window: Window, time_s: float, flags: list[str]) -> Reading:
        duration_s = length_s(window)
        currents = [window.channels[name] for name in self.currents]
        voltages = [window.channels[name] for name in self.voltages]
        paired = [window.channels.get(self.pairs.get(name, "")) for name in self.currents]
        levels = [current.smoothed or _NO_LEVELS for current in currents]
        three_wire = self._wires is not None
        meters = self.meters(window)
        smoothed = [meter.smoothed or SmoothedPower() for meter in meters]
        power_w = [ac_power_w(power) for power in smoothed]
        signed_w = plain_w = [ac_power_w(meter) for meter in meters]
        factors = [ac_power_factor(power) for power in smoothed]
        phasors_v = [phasor(each, 1) if each else complex(math.nan) for each in paired]
        phases_v = [or_nan(each.rms) if each else math.nan for each in paired]
        if three_wire:
            phasors_v, shares, phases_v = self._at_star_point(window, currents)
            power_w, plain_w = ([own[0] * share for share in shares] for own in (power_w, plain_w))
            signed_w = [total_w / 3 for total_w in signed_w]
            apparent_va = [v * or_nan(each.rms) for v, each in zip(phases_v, levels, strict=True)]
            factors = [
                w / va if va else math.nan for w, va in zip(power_w, apparent_va, strict=True)
            ]
        voltages_deg = [math.degrees(cmath.phase(each)) for each in phasors_v]
        lags_rad = [
            math.radians(u - at_order(i.phase_deg, 1))
            for i, u in zip(currents, voltages_deg, strict=True)
        ]
        on = self.is_on(window)
        row = (
            time_s,
            duration_s,
            window.frequency_hz,
            ac_power_w(smoothed[0]) if three_wire else sum(power_w),
            three_wire,
            math.hypot(*(abs(sum(phasor(each, order) for each in currents)) for order in (1, 3))),
            _opposition(currents),
            self._voltage_opposition(window, voltages),
            _net_share(window, self._wires) if self._wires else math.nan,
            _zero_share(voltages),
            [all_orders(level.group) for level in levels],
            [all_orders(current.group) for current in currents],
            [level.rms for level in levels],
            [voltage and voltage.rms for voltage in paired],
            # How far order 5 leads at the rising zero crossing of the voltage's fundamental.
            [
                (at_order(i.phase_deg, 5) - 5 * u) % 360
                for i, u in zip(currents, voltages_deg, strict=True)
            ],
            [math.cos(lag) for lag in lags_rad],
            [math.sin(lag) for lag in lags_rad],
            power_w,
            signed_w,
            factors,
            plain_w,
            [or_nan(current.rms) ** 2 for current in currents],
            [voltage_v**2 for voltage_v in phases_v],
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
            standby=on is False or self.in_standby(window),
            settled=all(level.settled for level in levels),
            peak_a=max(current.peak or 0.0 for current in currents),
            row=row,
        )

    def held_levels_a(self, window: Window) -> Floats:
        """By order, in the worst phase: the lesser of the group and its smoothed value."""
        currents = [window.channels[name] for name in self.currents]
        both = [
            [all_orders(c.group), all_orders((c.smoothed or _NO_LEVELS).group)] for c in currents
        ]
        return np.asarray(np.nan_to_num(np.array(both, float)).min(axis=1).max(axis=0))

    def waveforms(self, waveform: Waveform) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The currents, and their voltages, by the currents' names."""
        rows = dict(zip(waveform.channels, waveform.array(), strict=True))
        voltages = {name: rows[voltage] for name, voltage in self.pairs.items()}
        if self._wires:
            voltages = dict(zip(self.currents, self._to_star_point(rows), strict=True))
        return {name: rows[name] for name in self.currents}, voltages

    @staticmethod
    def _spectra(voltages: list[ChannelResult]) -> list[object]:
        if not voltages:
            return [np.empty((0, ORDERS))] * 3
        return [
            [all_orders((voltage.smoothed or _NO_LEVELS).subgroup) for voltage in voltages],
            [all_orders(voltage.harmonic) for voltage in voltages],
            [all_orders(voltage.phase_deg) for voltage in voltages],
        ]

    def _to_star_point(self, voltages: Mapping[str, NDArray[Any]]) -> NDArray[Any]:
        """A row for each current."""
        return np.asarray(sum(np.outer(own, voltages[name]) for name, own in self._star.items()))

    def _voltage_opposition(self, window: Window, voltages: list[ChannelResult]) -> float:
        """Of two voltages, each taken towards the line that they have in common."""
        if not self._wires:
            return _opposition(voltages) if len(voltages) == 2 else math.nan
        names, connections = zip(*list(self._wires.voltages.items())[:2], strict=True)
        common = shared_line(connections)
        sign = math.prod(1 if each.endswith(common) else -1 for each in connections)
        return sign * _opposition([window.channels[name] for name in names])

    def _at_star_point(
        self, window: Window, currents: list[ChannelResult]
    ) -> tuple[list[complex], list[float], list[float]]:
        """For each current: its line's fundamental, share of the power, and RMS voltage."""
        lines = self._to_star_point({name: phasors(window.channels[name]) for name in self._star})
        power_w = np.abs((lines * np.conj([phasors(each) for each in currents])).real.sum(axis=1))
        shares = power_w / power_w.sum() if power_w.sum() > 0 else np.full(len(lines), 1 / 3)
        return lines[:, 1].tolist(), shares.tolist(), np.linalg.norm(lines, axis=1).tolist()


def _zero_share(voltages: list[ChannelResult]) -> float:
    """What is left of three voltages in their sum, over what mismatched sensors could leave."""
    if len(voltages) < MAX_PHASES:
        return math.nan
    first, third = (abs(sum(phasor(each, order) for each in voltages)) for order in (1, 3))
    return max(first / 0.01, third / 0.0006) / (3 * at_order(voltages[0].harmonic, 1) or math.nan)


def _opposition(channels: list[ChannelResult]) -> float:
    """The cosine of the angle between the first two fundamentals: -0.5 on a balanced load."""
    if len(channels) < 2:
        return math.nan
    return math.cos(
        math.radians(at_order(channels[0].phase_deg, 1) - at_order(channels[1].phase_deg, 1))
    )


def _net_share(window: Window, wires: ThreeWires) -> float:
    """What is left of the three lines' complex powers in their sum, from 0 to 1."""
    firsts = np.nan_to_num([phasor(channel, 1) for channel in window.channels.values()])
    powers_va = (wires.star @ firsts) * (wires.line_currents @ firsts).conj()
    gross_va = float(np.abs(powers_va).sum())
    return float(abs(powers_va.sum())) / gross_va if gross_va else 1.0
