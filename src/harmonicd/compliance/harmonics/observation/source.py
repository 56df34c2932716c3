"""What a test source with an impedance would give at no load, as IEC 61000-3-12 judges it.

At each order h, the voltage is U = E − (R + jhX) I. An idle stretch shows E itself. Without one,
R and X follow from the orders with the most current, and E from them.
"""

import heapq
from typing import Final, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Window
from harmonicd.dsp.three_wires import line_weights

from ...core.limits_file import MAX_ORDER, Floats
from ...equipment.channels import phasors, three_wires_of
from ...equipment.spread import Spread
from .readings import WindowReader

_Phasors = NDArray[np.complex128]

_ORDERS: Final = np.arange(MAX_ORDER + 1)
_SLOTS: Final = 64
_IDLE_WINDOWS: Final = 5
_IDLE_SHARE, _FITTED_SHARE = 0.05, 0.01  # Of the current under load.
_FITTED_ORDERS: Final = 5
_SAME_VOLTAGE: Final = 0.1
_UNEXPLAINED: Final = 0.25  # Of the voltage at the fitted orders.
_MOST_DROP: Final = 1 / 30  # That of the softest source allowed, with an Rsce of 33.


class NoLoad(NamedTuple):
    origin: Literal["idle", "fit"]
    harmonics: Spread
    """(voltages, 41), in per cent of the fundamental."""
    unexplained: Spread
    """The same under load, less the drop on the impedance."""
    impedance_ohm: tuple[float, float]
    """R and X of one line. R is the least that the orders allow, since they say little of it."""
    drop_v: Floats
    """By voltage, the most that the impedance took from it."""
    sure: bool
    """It rests on an idle stretch, or on three orders that agree."""


class SourceWatch:
    """Takes the sound windows of a run. Memory does not grow: the slots of time double."""

    def __init__(self, first: Window, bench: WindowReader, skip_s: float) -> None:
        names = list(first.channels)
        self._skip_s: Final = skip_s
        self._voltages: Final = [names.index(name) for name in bench.voltages]
        feeding = np.eye(len(names))[[names.index(name) for name in bench.pairs]]
        if wires := three_wires_of(first):
            between = [line_weights(wires.voltages.get(name, "L1-L1")) for name in bench.voltages]
            feeding = np.reshape(between, (-1, 3)) @ wires.line_currents
        self._feeding: Final = feeding
        """Of each channel, its weight in the current that lowers each voltage."""
        self._slot_s = 1.5
        self._sums: _Phasors = np.zeros((_SLOTS, 5, len(feeding), MAX_ORDER + 1), complex)
        """Of 1, I, |I|², |U|² and U I*."""
        self._lightest: Final[list[tuple[float, float, _Phasors]]] = []

    def add(self, window: Window, time_s: float) -> None:
        if not self._voltages:
            return
        every = np.array([phasors(channel) for channel in window.channels.values()])
        voltages, currents = every[self._voltages], self._feeding @ every
        turns = np.exp(-1j * np.outer(np.angle(voltages[:, 1]), _ORDERS))
        voltages, currents = voltages * turns, currents * turns
        push = heapq.heappush if len(self._lightest) < _IDLE_WINDOWS else heapq.heappushpop
        push(self._lightest, (-float(np.linalg.norm(currents)), time_s, voltages))
        if time_s < self._skip_s:
            return
        while time_s >= self._slot_s * _SLOTS:
            halved = self._sums[0::2] + self._sums[1::2]
            self._sums, self._slot_s = np.concatenate([halved, 0 * halved]), 2 * self._slot_s
        squares = np.abs(currents) ** 2, np.abs(voltages) ** 2
        terms = np.ones_like(currents), currents, *squares, voltages * currents.conj()
        self._sums[int(time_s / self._slot_s)] += terms

    def at_no_load(self) -> NoLoad | None:
        """None if there is neither an idle stretch nor enough to fit an impedance to."""
        slots = np.flatnonzero(self._sums[:, 0].any(axis=(1, 2)))
        if not slots.size:
            return None
        means = np.moveaxis(self._sums[slots] / self._sums[slots, :1], 1, 0)
        square_a, square_v, cross = means[2].real, means[3].real, means[4]
        level_a = float(np.sqrt(square_a.sum(axis=(1, 2)).max()))
        idle = self._idle(level_a, np.sqrt(square_v[..., 1].mean(axis=0)))
        if (fitted := self._fit(level_a, idle)) is None and idle is None:
            return None
        resistance, least_resistance, reactance, orders = fitted or (0.0, 0.0, 0.0, [])
        ohms = resistance + 1j * _ORDERS * reactance
        ohms[1] = complex(least_resistance, reactance)
        square_e = square_v + 2 * (cross * ohms.conj()).real + np.abs(ohms) ** 2 * square_a
        source_v = np.sqrt(np.maximum(square_e, 0))
        unexplained = _in_percent(source_v, (slots + 0.5) * self._slot_s)
        drop_v = np.maximum((source_v - np.sqrt(square_v))[..., 1].max(axis=0), 0)
        impedance = least_resistance, reactance
        if idle is None:
            explained = square_e[..., orders].sum() < _UNEXPLAINED**2 * square_v[..., orders].sum()
            sure = len(orders) > 2 and bool(explained)
            return NoLoad("fit", unexplained, unexplained, impedance, drop_v, sure)
        at_s = np.array([min(time_s for _, time_s, _ in self._lightest)])
        levels_v = np.median(np.abs(idle), axis=0, keepdims=True)
        # A linear load shows no harmonics to fit to, but its drop is plain to see.
        seen_v = levels_v[0, :, 1] - np.sqrt(square_v[..., 1].min(axis=0))
        drop_v = np.maximum(drop_v, np.minimum(seen_v, _MOST_DROP * levels_v[0, :, 1]))
        return NoLoad("idle", _in_percent(levels_v, at_s), unexplained, impedance, drop_v, True)

    def _idle(self, level_a: float, loaded_v: Floats) -> _Phasors | None:
        """The voltages of a second's windows with next to no current."""
        if len(self._lightest) < _IDLE_WINDOWS or -self._lightest[0][0] >= _IDLE_SHARE * level_a:
            return None
        voltages = np.array([own for _, _, own in self._lightest])
        same = np.abs(np.abs(voltages[..., 1]) - loaded_v) < _SAME_VOLTAGE * loaded_v
        return voltages if same.all() else None

    def _fit(
        self, level_a: float, idle: _Phasors | None
    ) -> tuple[float, float, float, list[int]] | None:
        """R, the least R, X, and the orders that they rest on.

        Each order gives its own estimate, and the lower median counts. So the source's own
        distortion at one order, or at a minority of them, cannot pass for a drop.
        """
        counts, currents, square_a, _, cross = self._sums.sum(axis=0)
        if idle is not None:
            cross = cross - idle.mean(axis=0) * currents.conj()
        squares = square_a.real.sum(axis=0)
        levels_a = np.sqrt(squares / counts[0].real)
        strong = (_ORDERS > 1) & (levels_a > _FITTED_SHARE * level_a)
        orders = sorted(_ORDERS[strong], key=lambda h: -h * levels_a[h])[:_FITTED_ORDERS]
        if len(orders) < (2 if idle is None else 1):
            return None
        ohms = -cross.sum(axis=0)[orders] / squares[orders]
        resistances, reactances = (
            np.sort(np.maximum(each, 0)) for each in (ohms.real, ohms.imag / orders)
        )
        middle = (len(orders) - 1) // 2
        return float(resistances[middle]), float(resistances[0]), float(reactances[middle]), orders


def _in_percent(levels_v: Floats, times_s: Floats) -> Spread:
    spread = Spread()
    with np.errstate(divide="ignore", invalid="ignore"):
        spread.add(100 * levels_v / levels_v[..., 1:2], times_s)
    return spread
