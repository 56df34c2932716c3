"""Starts and stops each voltage's flickermeter, and chooses the lamp.

A meter starts when its voltage carries mains. It restarts after bad samples, a long interruption or
a change to another kind of supply, but not after a dip.
"""

import math
from typing import Final, NamedTuple

from harmonicd.quantities import nearest_system_hz

from ..compiled import Floats
from ..liveness import WEAK
from ..setup import Setup
from .bins import Bins
from .event_reference import BATCH_S
from .lamp_eye_brain import SETTLING_S, LampEyeBrain, System

MIN_RATE_HZ: Final = 1600.0  # Below it the test points of IEC 61000-4-15 miss our bounds.
_PINST_RATE_HZ: Final = 400.0  # Pst then errs by 0.03 %.
_LAMP_RANGES_V: Final = {120: (85.0, 170.0), 230: (170.0, 500.0)}
# A new lamp must outlast the longest dip; a new frequency must only outlast a phase jump.
_PATIENCE_S: Final = (60.0, 2.0)
_STILL_RISING: Final = 1.5  # A level that moves by this factor while settling restarts the meter.
_SWITCHED_ON: Final = 10.0


class Level(NamedTuple):
    """One voltage's level and frequency over a batch."""

    rms_v: float
    """The mean of its half-period RMS values."""
    frequency_hz: float | None
    """None if it has no fundamental."""


class Sensation(NamedTuple):
    """A batch's Pinst. The first value is at `start`, in source samples."""

    start: float
    rate_hz: float
    lamp_v: int | None
    values: dict[int, Floats]
    """By row, for the voltages whose meter has settled."""


class Flickermeter:
    """Gives all voltages' Pinst for one stretch without gaps, batch by batch."""

    def __init__(self, setup: Setup, bins: Bins) -> None:
        self._analysis: Final = setup.analysis
        self._to_neutral: Final = 1 / math.sqrt(3) if setup.connections else 1.0
        self._polyphase: Final = len(setup.rows("voltage")) > 1
        self._bins: Final = bins
        self._step: Final = max(1, int(bins.rate_hz / _PINST_RATE_HZ))
        self._system: System | None = None
        self._differs_s: Final = [0.0, 0.0]
        self._meters: Final[dict[int, LampEyeBrain]] = {}
        self._dead_s: Final[dict[int, float]] = {}
        self._supply_v = (setup.analysis.nominal_voltage_v or 0.0) / math.sqrt(3)
        """The supply's level, so that hum during an outage is not taken for a supply."""
        self.next_bin = 0

    def advance(self, until: float, levels: dict[int, Level]) -> Sensation:
        """Process the bins up to this position in the source."""
        bins, first = self._bins, self.next_bin
        self.next_bin = min(bins.held.end, int((until - bins.origin) / bins.factor))
        span = slice(first - bins.held.first, self.next_bin - bins.held.first)
        skipped, values = -first % self._step, {}
        if bins.rate_hz >= MIN_RATE_HZ:
            self._start_and_stop(levels)
        for row, meter in list(self._meters.items()):
            settled = meter.age_s > SETTLING_S - BATCH_S / 2
            rms_v = levels[row].rms_v if row in levels else meter.level_v
            pinst = meter.pinst(bins.row(3 * row)[span], bins.row(3 * row + 1)[span], rms_v)
            if not pinst[-1:].sum() < 1e30:
                del self._meters[row]
            elif settled:
                self._supply_v = max(self._supply_v, meter.level_v)
                values[row] = pinst[skipped :: self._step]
        start = bins.origin + (first + skipped + 0.5) * bins.factor
        lamp_v = self._system.lamp_v if self._system else None
        return Sensation(start, bins.rate_hz / self._step, lamp_v, values)

    def _start_and_stop(self, levels: dict[int, Level]) -> None:
        for row, meter in list(self._meters.items()):
            ratio = levels[row].rms_v / meter.level_v if row in levels else 1.0
            self._dead_s[row] = self._dead_s[row] + BATCH_S if ratio < WEAK else 0.0
            moved = meter.age_s < SETTLING_S and not 1 / _STILL_RISING < ratio < _STILL_RISING
            if moved or ratio > _SWITCHED_ON or self._dead_s[row] > SETTLING_S:
                del self._meters[row]
        live = {row: level for row, level in levels.items() if level.frequency_hz}
        least_v = WEAK * max([self._supply_v, *(level.rms_v for level in live.values())])
        if live := {row: level for row, level in live.items() if level.rms_v > least_v}:
            system = self._follow(self._system_of(max(live.values())))
            for row in sorted(live.keys() - self._meters.keys()):
                self._meters[row], self._dead_s[row] = LampEyeBrain(system, self._bins.rate_hz), 0.0

    def _follow(self, latest: System) -> System:
        for part, (new, old) in enumerate(zip(latest, self._system or latest, strict=True)):
            self._differs_s[part] = self._differs_s[part] + BATCH_S if new != old else 0.0
        lasted = any(s > most_s for s, most_s in zip(self._differs_s, _PATIENCE_S, strict=True))
        begun = any(meter.age_s > SETTLING_S for meter in self._meters.values())
        if latest != self._system and (lasted or not begun):
            self._system = latest
            self._meters.clear()
        return self._system or latest

    def _system_of(self, level: Level) -> System:
        """The voltage to neutral picks the lamp. Outside low voltage, the frequency picks it."""
        analysis, voltage_v = self._analysis, level.rms_v * self._to_neutral
        mains_hz = int(nearest_system_hz(analysis.nominal_frequency_hz or level.frequency_hz or 50))
        if declared_v := analysis.nominal_voltage_v:
            near = abs(declared_v / math.sqrt(3) - voltage_v) < 0.15 * voltage_v
            between_lines = near and self._polyphase
            voltage_v = declared_v / math.sqrt(3) if between_lines else declared_v
        fitting = (lamp for lamp, (low, high) in _LAMP_RANGES_V.items() if low <= voltage_v < high)
        return System(analysis.lamp_v or next(fitting, 230 if mains_hz == 50 else 120), mains_hz)
