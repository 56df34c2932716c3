"""The performance tests of IEC 61000-4-15 as closed-form signals, and the meter's errors."""

import math
import tomllib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, Final, NamedTuple

import numpy as np

from harmonicd.dsp.compiled import Floats

from .signals import harmonics, sine, times
from .supply_events import metered

RATE_HZ: Final = 6400.0
_SETTLING_S: Final = 10.0
_JUMPS_S: Final = (70, 190, 310, 430, 550)


class FlickerPoint(NamedTuple):
    """One test point. tables/flicker.toml says what `parameter` and `value` mean in each table."""

    table: str
    lamp_v: int
    mains_hz: int
    parameter: float
    value: float

    @property
    def quantity(self) -> str:
        return "pst" if self.table in ("changes", "phase_jumps", "duty") else "pinst_max"


@cache
def tables() -> dict[str, Any]:
    return tomllib.loads((files(__package__) / "tables" / "flicker.toml").read_text("utf-8"))


def points(table: str) -> list[FlickerPoint]:
    return [
        FlickerPoint(table, lamp_v, mains_hz, parameter, value)
        for parameter, *values in tables()[table]
        for (lamp_v, mains_hz), value in zip(tables()["systems"], values, strict=True)
        if not math.isnan(value)
    ]


def _averaged(integral: Callable[[Floats], Floats], t: Floats) -> Floats:
    """Average a stepped function over each sample, by its integral, so edges keep exact times."""
    step = t[1] - t[0]
    return np.asarray(np.diff(integral(np.append(t, t[-1] + step) - step / 2)) / step)


def _rectangle(hz: float, t: Floats, first_s: float = 0.0) -> Floats:
    return _averaged(lambda at: (0.5 - np.abs(hz * (at - first_s) % 1 - 0.5)) / hz, t)


def _wave(point: FlickerPoint, t: Floats) -> Floats:
    table, lamp_v, hz, x, value = point
    cycles = hz * t
    match table:
        case "frequency_changes":
            high = t // x % 2
            return sine(np.where(high, value, lamp_v), (hz - 0.25 + high / 2) * (t % x))
        case "bandwidth":
            tones = sine(value / 100, x * t) + sine(value / 100, (x - 10) * t)
            return lamp_v * (sine(1.0, cycles) + tones)
        case "phase_jumps":
            # Each jump is at a rising zero crossing of the wave, after the earlier jumps.
            at_s = [time_s - n * x / 360 / hz for n, time_s in enumerate(_JUMPS_S)]
            wave = sine(lamp_v, cycles + np.searchsorted(at_s, t) * x / 360)
            for n, place in enumerate(np.array(at_s) / t[1]):
                # The sample that holds the edge has the energy of both sides.
                at = round(place)
                sides = sine(lamp_v, cycles[at] + np.array([n, n + 1]) * x / 360)
                shares = 0.5 + np.array([place - at, at - place])
                wave[at] = math.copysign(math.sqrt(shares @ sides**2), shares @ sides)
            return wave
        case "sine" | "distorted":
            modulation = np.sin(2 * np.pi * x * t)
        case "rectangle":
            modulation = _rectangle(x, t)
        case "changes":
            modulation = _rectangle(x / 120, t, _SETTLING_S + 3)
        case _:
            modulation = _rectangle(x, t) * ((t - _SETTLING_S) % 60 < 12)
    distortion = tables()["harmonics"] if table == "distorted" else {}
    shape = harmonics({1: 1} | {int(h): -p / 100 for h, p in distortion.items()}, cycles)
    return lamp_v * (1 + value / 200 * modulation) * shape


def first_interval(voltage: Floats, rate_hz: float) -> dict[str, float | None]:
    """Pst and Pinst,max of the first 10 min."""
    flicker = metered([voltage], "flicker/10min", rate_hz, nominal_voltage_v=None)
    return dict(flicker[0].channels["U1"]) if flicker else {"pst": None, "pinst_max": None}


def error(point: FlickerPoint, factor: float = 1.0, rate_hz: float = RATE_HZ) -> float:
    """The meter's error in percent, with the point's fluctuation multiplied by `factor`."""
    t = times(_SETTLING_S + (600 if point.quantity == "pst" else 10), rate_hz)
    read = first_interval(_wave(point._replace(value=point.value * factor), t), rate_hz)
    expected = point.value if point.table == "phase_jumps" else factor
    return 100 * ((read[point.quantity] or math.nan) / expected - 1)
