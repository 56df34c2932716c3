"""Simulated mains: a supply, its impedance, and the load behind that."""

import cmath
import math
from collections.abc import Iterable
from typing import Final, NamedTuple

from harmonicd.config.sources import SimulatedSource
from harmonicd.dsp.three_wires import LINES
from harmonicd.sim import Fundamental, Modulated, Signal, Switched, Wave, load_current

_MAX_LOAD_ORDER: Final = 200
# A starting motor draws nearly its locked-rotor current, which falls quickly near full speed.
_START_STEPS, _START_POWER, _LOCKED_POWER_FACTOR = 16, 4, 0.4


class Terminals(NamedTuple):
    """The voltage and the current signal of each line."""

    voltages: dict[str, Signal]
    currents: dict[str, Signal]


class _Current(NamedTuple):
    """A load's current on a supply with no impedance, as RMS phasors by order and by frequency."""

    orders: dict[int, complex]
    tones: dict[float, complex]


class SimulatedMains:
    """Builds the signals of the supply and the load. Orders above `max_order` are left out."""

    def __init__(self, source: SimulatedSource, fundamental: Fundamental, max_order: int) -> None:
        self._source: Final = source
        self._supply: Final = source.supply
        self._fundamental: Final = fundamental
        self._max_order: Final = max_order
        supply, percent_v = source.supply, source.supply.voltage_v / 100
        harmonics = [(h.order, h.percent * percent_v, h.phase_deg) for h in supply.harmonics]
        self._orders: Final = self._by_order([(1, supply.voltage_v, 0.0), *harmonics])
        self._tones: Final = _phasors(
            (t.frequency_hz, t.percent * percent_v, t.phase_deg) for t in supply.interharmonics
        )
        self._stiff: Final = self._balanced(self._orders, self._tones)

    def timeline(self) -> dict[float, Terminals]:
        """The signals at the terminals, by the time at which the load changes."""
        load = self._source.load
        loads, timeline = {0.0: load}, dict[float, Terminals]()
        for event in sorted(self._source.events, key=lambda event: event.at_s):
            if event.kind == "load":
                changes = {key: getattr(event.load, key) for key in event.load.model_fields_set}
                loads[event.at_s] = load = load.model_copy(update=changes)
        for from_s, load in loads.items():
            orders = self._by_order((h.order, h.current_a, h.phase_deg) for h in load.harmonics)
            if load.kind != "none":
                drawn = load_current(
                    Wave(self._fundamental, self._orders),
                    load.kind,
                    load.power_w,
                    firing_angle_deg=load.firing_angle_deg,
                    power_factor=load.power_factor,
                    max_order=min(self._max_order, _MAX_LOAD_ORDER),
                ).harmonics
                orders = {h: orders.get(h, 0) + drawn.get(h, 0) for h in {**orders, **drawn}}
            tones = _phasors(
                (t.frequency_hz, t.current_a, t.phase_deg) for t in load.interharmonics
            )
            run = self._start(_Current(orders, tones), load.inrush, load.inrush_s)
            if load.off_s:
                cycle = {0.0: self._behind_impedance(_Current({}, {}))}
                cycle |= {load.off_s + at_s: state for at_s, state in run.items()}
                run = {0.0: _repeating(cycle, round(load.off_s + load.on_s, 12))}
            timeline = {at_s: state for at_s, state in timeline.items() if at_s < from_s}
            timeline |= {from_s + at_s: state for at_s, state in run.items()}
        return timeline

    def fluctuate(self, signal: Signal) -> Signal:
        if (settings := self._supply.fluctuation) is None:
            return signal
        hz = settings.frequency_hz or (settings.changes_per_min or 0) / 120
        depth = settings.percent / 200
        if settings.shape == "sine":
            return Modulated(signal, Wave(Fundamental(hz), {0: 1, 1: depth / math.sqrt(2)}))
        one = Wave(Fundamental(hz), {0: 1})
        square = Switched({0: one * (1 + depth), 0.5 / hz: one * (1 - depth)}, 1 / hz)
        return Modulated(signal, square)

    def _start(self, running: _Current, inrush: float, inrush_s: float) -> dict[float, Terminals]:
        """The signals at the terminals during a start, by the time since switching on."""
        steps, run = _START_STEPS if inrush > 1 else 0, {}
        running_a = running.orders.get(1, 0j)
        locked_a = cmath.rect(inrush * abs(running_a), -math.acos(_LOCKED_POWER_FACTOR))
        for step in range(steps):
            share = (step / steps) ** _START_POWER
            orders = running.orders | {1: locked_a + share * (running_a - locked_a)}
            run[inrush_s * step / steps] = self._behind_impedance(running._replace(orders=orders))
        return run | {inrush_s if steps else 0.0: self._behind_impedance(running)}

    def _behind_impedance(self, current: _Current) -> Terminals:
        """Apply the impedance. The load keeps its fundamental admittance and its waveform."""
        supply = self._supply
        if not (supply.resistance_ohm or supply.reactance_ohm):
            return Terminals(self._stiff, self._balanced(*current))

        def ohms(order: float) -> complex:
            return complex(supply.resistance_ohm, order * supply.reactance_ohm)

        gain, turn = cmath.polar(1 / (1 + ohms(1) * current.orders.get(1, 0) / self._orders[1]))
        drawn = {h: a * cmath.rect(gain, h * turn) for h, a in current.orders.items()}
        orders = self._orders | {h: self._orders.get(h, 0) - ohms(h) * a for h, a in drawn.items()}
        tones = self._tones | {
            hz: self._tones.get(hz, 0) - ohms(hz / supply.frequency_hz) * a
            for hz, a in current.tones.items()
        }
        return Terminals(self._balanced(orders, tones), self._balanced(drawn, current.tones))

    def _by_order(self, harmonics: Iterable[tuple[int, float, float]]) -> dict[int, complex]:
        return {int(h): a for h, a in _phasors(harmonics).items() if h <= self._max_order}

    def _balanced(
        self, orders: dict[int, complex], tones: dict[float, complex]
    ) -> dict[str, Signal]:
        """The sum of the phasors on each line. Each line lags the previous one by 120°."""
        waves = [Wave(self._fundamental, orders)]
        waves += [Wave(Fundamental(hz), {1: phasor}) for hz, phasor in tones.items()]
        lines: dict[str, Signal] = {}
        for n, line in enumerate(LINES):
            shifted: list[Signal] = [wave.shifted(-120 * n) for wave in waves]
            lines[line] = sum(shifted[1:], shifted[0])
        return lines


def _phasors(rows: Iterable[tuple[float, float, float]]) -> dict[float, complex]:
    phasors: dict[float, complex] = {}
    for key, rms, phase_deg in rows:
        phasors[key] = phasors.get(key, 0) + cmath.rect(rms, math.radians(phase_deg))
    return phasors


def _repeating(cycle: dict[float, Terminals], repeat_s: float) -> Terminals:
    voltages: dict[str, Signal] = {}
    currents: dict[str, Signal] = {}
    for line in LINES:
        voltages[line] = Switched({t: state.voltages[line] for t, state in cycle.items()}, repeat_s)
        currents[line] = Switched({t: state.currents[line] for t, state in cycle.items()}, repeat_s)
    return Terminals(voltages, currents)
