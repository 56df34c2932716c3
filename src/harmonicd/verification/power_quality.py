"""The tests of IEC 62586-2 for the methods of IEC 61000-4-30, as far as harmonicd has them.

Their signals are known from one secondary source, and their results are derived, not published.
"""

import cmath
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Final

import numpy as np

from harmonicd.client import Aggregate, Window
from harmonicd.dsp.compiled import Floats
from harmonicd.dsp.setup import Analysis, Channel
from harmonicd.measurement.arrays import ArraySource
from harmonicd.measurement.offline import measure

from .finding import Finding
from .signals import as_floats, harmonics, ramp, sine, times, windows, worst

UDIN_V: Final = 230.0
RATE_HZ: Final = 9600.0
# For each system: its lowest frequency, one near the nominal, and its highest.
FREQUENCIES_HZ: Final = {50: (42.5, 50.05, 57.5), 60: (51.0, 59.95, 69.0)}
_POINTS_HZ: Final = [(system, hz) for system, points in FREQUENCIES_HZ.items() for hz in points]
_DISTORTED: Final = {3: -0.1, 7: -0.1, 11: -0.1, 15: -0.04, 19: -0.05, 23: -0.05}
_CURRENT: Final = {3: -0.6, 5: 0.55, 7: -0.5, 9: 0.41}
# Class 3 of IEC 61000-2-4, in percent, from memory.
_CLASS_3: Final = (
    dict.fromkeys(range(2, 51), 1.0)
    | {h: 4.5 * 17 / h - 0.5 for h in range(17, 50, 2) if h % 3}
    | {2: 3, 3: 6, 4: 1.5, 5: 8, 7: 7, 9: 2.5, 11: 5, 13: 4.5, 15: 2, 21: 1.75}
)


def records(rows: Sequence[Floats], rate_hz: float, topic: str, **analysis: Any) -> list[Any]:
    """Measure these voltages, and return the records of one topic."""
    channels = tuple(Channel(f"U{n + 1}", "voltage") for n in range(len(rows)))
    method = Analysis(nominal_voltage_v=UDIN_V, max_order=1, **analysis)
    messages = measure(ArraySource(rows, rate_hz, channels), method, (topic,))
    return [message.decode() for message in messages]


def _steady(system: int, hz: float, *rows: dict[int, complex]) -> list[Window]:
    cycles = ramp(hz)(times(0.55, RATE_HZ))
    return windows([harmonics(row, cycles) for row in rows], RATE_HZ, nominal_frequency_hz=system)


def _voltage(percent: float, distorted: bool = False) -> dict[int, complex]:
    shares = {1: 1.0} | (_DISTORTED if distorted else {})
    return {order: share * percent / 100 * UDIN_V for order, share in shares.items()}


def frequency() -> Iterator[Finding]:
    points = []
    influences = ((100, False), (10, False), (200, False), (100, True))
    for (system, hz), influence in itertools.product(_POINTS_HZ, influences):
        measured = _steady(system, hz, _voltage(*influence))
        points.append((hz, 1e3 * worst(measured, [w.frequency_hz for w in measured], hz)))
    subject = "frequency at P1 to P3, and with each influence"
    yield Finding("62586-2 A1", subject, "mHz", 10, 0.1, "fundamental, Hz", points)

    t, points = times(120.3, 800), []
    for system, (low_hz, _, high_hz) in FREQUENCIES_HZ.items():
        cycles = np.cumsum(low_hz + (high_hz - low_hz) * (1 - np.abs(t / 5 % 2 - 1))) / 800
        tens = records([sine(UDIN_V, cycles)], 800, "aggregate/10s", nominal_frequency_hz=system)
        readings: list[Aggregate] = [aggregate for aggregate in tens if not aggregate.partial]
        for reading in readings:
            edges = as_floats([reading.start, reading.end]) / 800
            true_hz = np.ptp(np.interp(edges, t, cycles)) / np.ptp(edges)
            error_hz = float(abs(as_floats(reading.frequency_hz) - true_hz))
            points.append((float(edges[0]), 1e3 * error_hz if len(readings) == 12 else math.inf))
    subject = "twelve 10 s frequencies of a triangle over ±15 %"
    yield Finding("62586-2 A1.1.1", subject, "mHz", 10, 1, "time, s", points)


def magnitude() -> Iterator[Finding]:
    voltages, currents = [], []
    for (system, hz), distorted in itertools.product(_POINTS_HZ, (False, True)):
        for percent, share in zip((10, 45, 80, 115, 150), (0.1, 0.45, 0.8, 1, 1), strict=True):
            u = _voltage(percent, distorted)
            i: dict[int, complex] = {h: share * a for h, a in ({1: 1.0} | _CURRENT).items()}
            i = i if distorted else {1: share}
            measured = _steady(system, hz, u, i)
            true_v, true_a = (math.hypot(*map(abs, row.values())) for row in (u, i))
            read_v, read_a = ([w.channels[name].rms for w in measured] for name in ("U1", "I1"))
            voltages.append((percent, 100 * worst(measured, read_v, true_v, UDIN_V)))
            currents.append((100 * share, 100 * worst(measured, read_a, true_a, true_a)))
    subject = "voltage at P1 to P5, and with each influence"
    yield Finding("62586-2 A2", subject, "% of Udin", 0.1, 0.001, "voltage, %", voltages)
    subject = "current from 10 to 100 %, and with each influence"
    yield Finding("62586-2 A14", subject, "% of reading", 1, 0.001, "current, %", currents)

    t, points = times(20.1, 3200), []
    for system in FREQUENCIES_HZ:
        level = UDIN_V * (1 + 0.1 * np.sin(2 * np.pi * 2.3 * t))
        measured = windows([sine(level, system * t)], 3200, max_order=1)[:100]
        rms = 100 * as_floats([window.channels["U1"].rms for window in measured]) / UDIN_V
        peak = int(np.abs(np.fft.rfft(rms - rms.mean())).argmax())
        error = max(abs(rms.min() - 93.2), abs(rms.max() - 106.9))
        points.append((float(system), error if (len(measured), peak) == (100, 46) else math.inf))
    subject = "100 gapless windows of a 2.3 Hz modulation, against 93.2 and 106.9"
    yield Finding("62586-2 A2.1.1", subject, "% of Udin", 0.1, 0.1, "system, Hz", points)


def spectrum() -> Iterator[Finding]:
    single = [{2: 5.0}, {3: 10.0}, {50: 1.0}]
    together = [{h: scale * level for h, level in _CLASS_3.items()} for scale in (0.1, 2)]
    whole, between = [], []
    cases = [*((100, levels) for levels in together), *itertools.product((100, 10, 200), single)]
    for (system, hz), (percent, percents) in itertools.product(_POINTS_HZ, cases):
        levels: dict[int, complex] = {h: p * UDIN_V / 100 for h, p in percents.items()}
        measured = _steady(system, hz, _voltage(percent) | levels)
        true_v = np.abs([*levels.values()])
        read = [[window.channels["U1"].subgroup[h] for h in levels] for window in measured]
        whole.append((hz, 100 * worst(measured, read, true_v, true_v)))
    tones = (1.5, 5), (7.5, 10), (49.5, 1)
    for (system, hz), (order, percent) in itertools.product(_POINTS_HZ, tones):
        cycles, level_v = ramp(hz)(times(0.8, RATE_HZ)), percent * UDIN_V / 100
        signal = sine(UDIN_V, cycles) + sine(level_v, order * cycles)
        measured = windows([signal], RATE_HZ, nominal_frequency_hz=system)
        centred = [w.channels["U1"].interharmonic_subgroup[int(order)] for w in measured]
        between.append((hz, 100 * worst(measured, centred, level_v, level_v)))
    axis = "fundamental, Hz"
    subject = "harmonic subgroups, singly and at 10 and 200 % of class 3"
    yield Finding("62586-2 A6", subject, "% of reading", 5, 0.01, axis, whole)
    subject = "centred subgroups at orders 1.5, 7.5 and 49.5"
    yield Finding("62586-2 A7", subject, "% of reading", 5, 0.5, axis, between)


def unbalance() -> Iterator[Finding]:
    cases = {
        "A5.1.2": ((73, 80, 87), (0, -120, 120), 5.052, 5.052),
        "A5.1.3": ((152, 140, 128), (0, -120, 120), 4.949, 4.949),
        "A5.1.4": ((100, 90, 100), (0, -122, 118), 2.466, 4.523),
    }
    for clause, (percents, angles_deg, *expected) in cases.items():
        phasors = list(map(cmath.rect, percents, map(math.radians, angles_deg)))
        points = []
        for system, hz in _POINTS_HZ:
            cycles = ramp(hz)(times(0.55, RATE_HZ))
            rows = [harmonics({1: phasor * UDIN_V / 100}, cycles) for phasor in phasors]
            measured = records(rows, RATE_HZ, "window", nominal_frequency_hz=system)
            parts = [window.unbalance.voltage for window in measured]
            read = [[part.negative_percent, part.zero_percent] for part in parts]
            points.append((hz, worst(measured, read, expected)))
        subject = f"unbalance u2 and u0 of phases at {', '.join(map(str, percents))} %"
        axis = "fundamental, Hz"
        yield Finding(f"62586-2 {clause}", subject, "points", 0.15, 0.001, axis, points)
