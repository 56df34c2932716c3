"""Builds the signals of a simulated bench from its settings."""

import math
from typing import Final

from harmonicd.config.sources import SimulatedSource
from harmonicd.dsp.three_wires import LINES
from harmonicd.sim import Fundamental, Inverter, Motor, Signal, Switched

from .mains import SimulatedMains, Terminals


class SimulatedBench:
    """A supply with its load, or an inverter with its motor, including the timed events."""

    def __init__(self, source: SimulatedSource, rate_hz: float) -> None:
        self._source: Final = source
        self._events: Final = sorted(source.events, key=lambda event: event.at_s)
        self.fundamental: Final = self._fundamental()
        highest_hz = max(source.frequencies_hz) + self.fundamental.wander_hz
        # Leave out orders that would alias, like a perfect filter, so the true values stay valid.
        max_order = max(1, math.ceil(rate_hz / 2 / max(highest_hz, 1)) - 1)
        self._mains: Final = SimulatedMains(source, self.fundamental, max_order)
        timeline = {0.0: self._drive(rate_hz)} if source.inverter else self._mains.timeline()
        self._states: Final = {
            time_s: (self._gains(time_s), timeline[max(t for t in timeline if t <= time_s)])
            for time_s in self._changes_s() | set(timeline)
        }

    def signal(self, quantity: str, tap: str) -> Signal:
        """The voltage or current at L1, L1-L2, N and so on."""
        pieces = {t: _tap(*state, quantity, tap) for t, state in self._states.items()}
        whole = Switched(pieces, self._source.repeat_s) if len(pieces) > 1 else pieces[0]
        return self._mains.fluctuate(whole)

    def _fundamental(self) -> Fundamental:
        source, events = self._source, self._events
        return Fundamental(
            source.frequencies_hz[0],
            wander_hz=0.0 if source.inverter else source.supply.wander_hz,
            wander_period_s=source.supply.wander_period_s,
            ramps=tuple((e.at_s, e.frequency_hz, e.duration_s) for e in events if e.kind == "ramp"),
            jumps=tuple((e.at_s, e.angle_deg) for e in events if e.kind == "phase_jump"),
            repeat_s=source.repeat_s,
        )

    def _changes_s(self) -> set[float]:
        changes_s = {0.0}
        for event in self._events:
            if event.kind not in ("ramp", "phase_jump", "unplug"):
                changes_s |= {event.at_s, _end_s(event.at_s, getattr(event, "duration_s", 0))}
        return changes_s

    def _gains(self, time_s: float) -> dict[str, float]:
        """The gain of each line. Loads keep their impedance, so it applies to currents too."""
        levels, dips, common = dict.fromkeys(LINES, 1.0), dict.fromkeys(LINES, 1.0), 1.0
        running = True
        for event in self._events:
            if event.at_s > time_s:
                break
            if event.kind == "step":
                levels |= dict.fromkeys(event.lines, event.percent / 100)
            elif event.kind == "stop" or event.kind == "start":
                running = event.kind == "start"
            elif time_s < _end_s(event.at_s, getattr(event, "duration_s", 0)):
                if event.kind == "dip":
                    dips |= dict.fromkeys(event.lines, event.percent / 100)
                common *= {"interruption": 0.0, "bad_samples": math.nan}.get(event.kind, 1.0)
        return {line: levels[line] * dips[line] * common * running for line in LINES}

    def _drive(self, rate_hz: float) -> Terminals:
        drive = self._source.inverter
        assert drive is not None
        inverter = Inverter(
            self.fundamental,
            rated_voltage_v=drive.rated_voltage_v,
            rated_frequency_hz=drive.rated_frequency_hz,
            dc_link_v=drive.dc_link_v,
            carrier_hz=drive.carrier_hz,
            carrier_spread=drive.carrier_spread_percent / 100,
            aperture_s=1 / rate_hz if drive.sampling == "area" else 0.0,
            seed=self._source.seed,
        )
        motor = Motor(
            inverter,
            current_a=drive.current_a,
            power_factor=drive.power_factor,
            inductance_h=drive.inductance_h,
            pole_pairs=drive.pole_pairs,
            slip=drive.slip_percent / 100,
            eccentricity=drive.eccentricity_percent / 100,
        )
        voltages = {line: inverter.voltage(n) for n, line in enumerate(LINES)}
        return Terminals(voltages, {line: motor.current(n) for n, line in enumerate(LINES)})


def _tap(gains: dict[str, float], terminals: Terminals, quantity: str, tap: str) -> Signal:
    signals = terminals.voltages if quantity == "voltage" else terminals.currents
    names = LINES if tap == "N" else tap.split("-")
    first, *others = (signals[name] * gains[name] for name in names)
    return first - others[0] if "-" in tap else sum(others, first)


def _end_s(at_s: float, duration_s: float) -> float:
    """The end time, rounded so that 0.1 + 0.2 is 0.3."""
    return round(at_s + duration_s, 12) if duration_s else at_s
