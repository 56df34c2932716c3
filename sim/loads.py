"""The currents of common loads, as harmonics of a supply whose fundamental is sin θ."""

import cmath
import math
from collections.abc import Callable
from functools import cache
from typing import Final, Literal

import numpy as np

from .signals import Wave

Harmonics = dict[int, complex]

# A bridge that charges a capacitor, per unit of the peak voltage and of the load's resistance.
_SERIES_RESISTANCE: Final = 0.012
_SERIES_REACTANCE: Final = 0.002
_CAPACITOR_SUSCEPTANCE: Final = 25.0
_STEPS_PER_HALF_CYCLE: Final = 1024
_SETTLING_HALF_CYCLES: Final = 8

# A boost PFC stage: its input filter gives a small lead, and its crossings are slightly flat.
_PFC: Final[Harmonics] = {
    1: cmath.rect(1, 0.07),
    3: -0.04,
    5: -0.02,
    7: -0.012,
    9: -0.008,
    11: -0.005,
}


def load_current(
    voltage: Wave,
    kind: Literal["rectifier", "pfc", "resistive", "inductive", "dimmer"],
    power_w: float,
    *,
    firing_angle_deg: float = 90.0,
    power_factor: float = 0.8,
    max_order: int = 200,
) -> Wave:
    """The current of a load that takes this active power from this voltage.

    A resistive load copies the voltage's distortion; the others see only its fundamental.
    `firing_angle_deg` applies to the dimmer, and `power_factor` to the inductive load.
    """
    supply = voltage.harmonics
    if kind == "resistive":
        shape = {order: phasor / abs(supply[1]) for order, phasor in supply.items()}
    else:
        shapes: dict[str, Callable[[], Harmonics]] = {
            "rectifier": _rectifier,
            "pfc": lambda: _PFC,
            "inductive": lambda: {1: cmath.rect(1, -math.acos(power_factor))},
            "dimmer": lambda: _dimmer(math.radians(firing_angle_deg), max_order),
        }
        turn = supply[1] / abs(supply[1])
        shape = {order: phasor * turn**order for order, phasor in shapes[kind]().items()}
    shape = {order: phasor for order, phasor in shape.items() if order <= max_order}
    powers = {h: (supply[h] * shape[h].conjugate()).real for h in supply.keys() & shape if h}
    # The floor keeps the scale finite if the supply's harmonics return most of the power.
    drawn_w = max(sum(powers.values()), powers[1] / 2)
    return Wave(voltage.fundamental, shape) * (power_w / drawn_w)


@cache
def _rectifier() -> Harmonics:
    """The steady state of X di/dθ = sin θ − R i − u, with i ≥ 0, and B du/dθ = i − u."""
    step = math.pi / _STEPS_PER_HALF_CYCLE
    current, capacitor = 0.0, 0.95
    half_cycle = [0.0] * _STEPS_PER_HALF_CYCLE
    for _ in range(_SETTLING_HALF_CYCLES):
        for n in range(_STEPS_PER_HALF_CYCLE):
            across = math.sin(n * step) - _SERIES_RESISTANCE * current - capacitor
            half_cycle[n] = current = max(0.0, current + across * step / _SERIES_REACTANCE)
            capacitor += (current - capacitor) * step / _CAPACITOR_SUSCEPTANCE
    lines = 1j * np.fft.rfft(np.concatenate([half_cycle, np.negative(half_cycle)]))
    return {order: complex(lines[order] / abs(lines[1])) for order in range(1, 400, 2)}


def _dimmer(angle: float, max_order: int) -> Harmonics:
    """The Fourier series of sin θ, switched on from `angle` to the end of each half cycle."""

    def integral(k: int) -> complex:
        """∫ exp(−jkθ) dθ from the angle to π, for even k."""
        return 1j * (1 - cmath.exp(-1j * k * angle)) / k if k else math.pi - angle

    return {h: (integral(h - 1) - integral(h + 1)) / math.pi for h in range(1, max_order + 1, 2)}
