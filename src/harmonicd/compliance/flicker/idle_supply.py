"""Checks the supply while the equipment is idle, when nothing that it shows is the equipment's."""

from collections import defaultdict
from typing import Final

import numpy as np

from harmonicd.client import HalfCycles, Window
from harmonicd.client.records import length_s
from harmonicd.flicker_severity import Classifier

from ..core.verdict_sections import SupplyCheck, SupplyResult
from ..equipment.source_checks import around, explain, supply_check
from ..equipment.spread import Spread
from .impedance import TOLERANCE

VOLTAGE_PERCENT, _FREQUENCY_PERCENT, _THD_PERCENT, _PST = 2.0, 0.5, 3.0, 0.4
# By then the Pinst of a step of 7 % has died down to that of a Pst of 0.1.
_DECAY_S: Final = 3.0
_LEAST_S: Final = 2.0
# How many times the predicted drop the true one may be: on the test impedance, and on any source.
_MOST_DROP, _MOST_UNKNOWN_DROP = 1 + TOLERANCE, 2.0


def _single(value: float) -> Spread:
    """A value that has no time."""
    spread = Spread()
    spread.add(np.array([value]), np.full(1, np.nan))
    return spread


class IdleSupply:
    """With a simulated impedance the supply's flicker does not enter the result: `with_pst`."""

    def __init__(self, voltages: list[str], with_pst: bool) -> None:
        self._names: Final = voltages
        self._with_pst: Final = with_pst
        self._spreads: Final[defaultdict[str, Spread]] = defaultdict(Spread)
        self._loaded: Final[defaultdict[str, Spread]] = defaultdict(Spread)
        self._classes: Final = {name: Classifier() for name in voltages}
        self._idle_since_s: float | None = None
        self._pinst_s = 0.0

    @property
    def seen_idle(self) -> bool:
        """Once it is, the windows under load are of no further use."""
        return bool(self._spreads)

    def add_window(self, window: Window, time_s: float) -> None:
        channels = [window.channels[name] for name in self._names]
        values = {
            "frequency": window.frequency_hz,
            "voltage": [channel.rms for channel in channels],
            "thd": [channel.thd_percent for channel in channels],
        }
        for name, value in values.items():
            self._spreads[name].add(np.array([value], float), np.array([time_s]))

    def add_loaded(
        self, window: Window, drops_v: dict[str, float], distortion_v: float, time_s: float
    ) -> None:
        """With the drops, and the most distortion, that the current gives on the test impedance."""
        most = _MOST_DROP if self._with_pst else _MOST_UNKNOWN_DROP
        for name in drops_v.keys() & self._names:
            own = window.channels[name]
            allowed = [most * drops_v[name], 100 * most * distortion_v / (own.rms or np.nan)]
            row = [window.frequency_hz, own.rms, own.thd_percent, *allowed]
            self._loaded[name].add(np.array([row], float), np.array([time_s]))

    def _checks_under_load(self, nominal_v: float, nominal_hz: float) -> list[SupplyCheck]:
        """Of the means, and with room for what the equipment may have caused: those that fail."""
        checks = []
        for name in filter(self._loaded.__contains__, self._names):
            hz, level_v, thd, drop_v, own_thd = self._loaded[name].mean.tolist()
            low_v, high_v = around(nominal_v, VOLTAGE_PERCENT)
            bounds = low_v - max(drop_v, 0), high_v - min(drop_v, 0)
            checks.append(supply_check("voltage", _single(level_v), (), "V", *bounds, name))
            most_thd = _THD_PERCENT + own_thd
            checks.append(supply_check("thd", _single(thd), (), "%", None, most_thd, name))
        if checks:
            bounds = around(nominal_hz, _FREQUENCY_PERCENT)
            checks.append(supply_check("frequency", _single(hz), (), "Hz", *bounds))
        return [check for check in checks if check.verdict == "fail"]

    def add_batch(self, batch: HalfCycles, time_s: float, idle: bool) -> None:
        settled = all(batch.channels[name].pinst for name in self._names)
        if not idle or batch.flags:
            self._idle_since_s = None
        elif self._idle_since_s is None:
            self._idle_since_s = time_s
        elif time_s >= self._idle_since_s + _DECAY_S and settled:
            self._pinst_s += length_s(batch)
            for name, classes in self._classes.items():
                classes.add(batch.channels[name].pinst)

    def result(self, nominal_v: float, nominal_hz: float, waived: bool) -> SupplyResult:
        spreads = self._spreads
        checks = [] if spreads else self._checks_under_load(nominal_v, nominal_hz)
        if spreads:
            bounds = around(nominal_hz, _FREQUENCY_PERCENT)
            checks.append(supply_check("frequency", spreads["frequency"], (), "Hz", *bounds))
        for row, name in enumerate(self._names if spreads else ()):
            bounds = around(nominal_v, VOLTAGE_PERCENT)
            checks.append(supply_check("voltage", spreads["voltage"], (row,), "V", *bounds, name))
            checks.append(
                supply_check("thd", spreads["thd"], (row,), "%", None, _THD_PERCENT, name)
            )
            if self._with_pst:
                pst = _single(self._classes[name].pst() if self._pinst_s >= _LEAST_S else np.nan)
                checks.append(supply_check("pst", pst, (), "", None, _PST, name))
        failures, lacking = explain(checks), []
        if not checks:
            lacking = ["the equipment was never seen idle"]
        elif unknown := {check.check for check in checks if check.verdict == "not_checked"}:
            needed_s = _DECAY_S + _LEAST_S
            idle = f"its flicker takes {needed_s:g} s of idle equipment after the meter has settled"
            lacking = [
                idle if unknown == {"pst"} else f"not measured: {', '.join(sorted(unknown))}"
            ]
        return SupplyResult(
            verdict="fail" if failures else "not_checked" if lacking else "pass",
            waived=waived,
            requirement="IEC 61000-3-3, while the equipment is idle",
            nominal_voltage_v=nominal_v,
            reasons=failures or lacking,
            checks=checks,
        )
