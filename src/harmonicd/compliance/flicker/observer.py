"""Follows one flicker test: the half cycles give the results, and the windows their validity."""

from collections import deque
from collections.abc import Iterator
from itertools import takewhile
from typing import Final, NamedTuple

import numpy as np

from harmonicd.client import HalfCycles, Window
from harmonicd.columns.lookahead import ByBlock, WindowInBlock
from harmonicd.common.formatting import duration
from harmonicd.flags import flag_named

from ..equipment.channels import ChannelMap, three_wires_of
from ..equipment.data_faults import MISSED, WAIVABLE, FlagCounter
from ..equipment.window_values import Windows, without_nan
from .circuit import find_circuit
from .idle_supply import IdleSupply
from .impedance import ImpedanceMonitor
from .manual_switching import ManualRuns
from .options import FlickerOptions
from .phase import PhaseBatch, PhaseFlicker

_BATCH_S: Final = 0.2
_REFERENCE_S: Final = 1.2  # The time before the observation that gives the first steady state.
_AT_ONCE: Final = 256  # Batches. They must take less than the 10 min of a Pst.


class _Waiting(NamedTuple):
    """A window that waits for its half cycles."""

    window: WindowInBlock
    start_s: float
    end_s: float
    flags: list[str]
    on: bool | None
    levels_v: list[float]
    powers_w: list[float]


class FlickerObserver:
    """Takes windows and batches of half cycles in any order. Times count from the first window."""

    def __init__(self, first: Window, options: FlickerOptions) -> None:
        units = {name: channel.unit for name, channel in first.channels.items()}
        self.circuit: Final = find_circuit(units, three_wires_of(first), options)
        circuit, self.options = self.circuit, options
        currents = tuple(dict.fromkeys(filter(None, circuit.phases.values())))
        self._map: Final = ChannelMap(first, currents, options.off_current_a) if currents else None
        self._origin_s: Final = first.start / first.sample_rate_hz
        self._phases: Final = {
            name: PhaseFlicker(circuit.mains.measured_v, circuit.scale) for name in circuit.phases
        }
        measured = [name for name in self._phases if name in first.channels]
        self.supply: Final = IdleSupply(measured, not options.simulate_impedance)
        self.impedance: Final = ImpedanceMonitor(first, circuit, options)
        self.runs: Final = ManualRuns()
        self.flags: Final = FlagCounter()
        self.faults: Final[dict[str, str]] = {}
        """The faults other than flags: by code, the text of the first occurrence."""
        self._windows: Final = deque[_Waiting]()
        self._states: Final = ByBlock(self._states_in)
        self._observed: list[tuple[HalfCycles, float]] = []
        """The batches of the observation, with their times, that the phases have yet to take."""
        self._batches: Final = deque[HalfCycles]()
        self._last_window: Window | None = None
        self._last_end_s: float | None = None
        self._was_idle = False
        self.mains_hz = first.nominal_frequency_hz or 50.0
        self.lamp_v: int | None = None
        self.start_s: float | None = None
        self.elapsed_s = self.observed_s = self._highest_a = 0.0
        self.ran: bool | None = False if currents else None
        """Whether the equipment was on during the observation. None if no current is measured."""
        self.highest_v: Final = dict.fromkeys(measured, 0.0)
        self.energy_ws: Final = dict.fromkeys(first.power, 0.0)

    @property
    def phases(self) -> dict[str, PhaseFlicker]:
        """The results so far, by voltage."""
        self._update_phases()
        return self._phases

    @property
    def highest_a(self) -> float:
        """The highest current of any half cycle."""
        self._update_phases()
        return self._highest_a

    @property
    def complete(self) -> bool:
        target_s = self.options.target_s
        if self.options.manual_switching and self.runs.done:
            return True
        return target_s is not None and self.observed_s >= target_s - 1e-3

    def add_window(self, window: WindowInBlock) -> None:
        head = window.head
        flags = [flag for flag in head.flags if flag_named(flag).spoils_flicker_test]
        if self._last_window and head.seq != self._last_window.seq + 1:
            flags.append(MISSED)
        self._last_window, (start_s, self.elapsed_s) = head, self._span_s(head)
        state = self._states(window)
        self._windows.append(_Waiting(window, start_s, self.elapsed_s, flags, *state))
        # Limit the memory if no half cycles arrive. The test is then invalid anyway.
        while self._windows[0].end_s < self.elapsed_s - 60:
            self._windows.popleft()
        self._catch_up(self.elapsed_s - _BATCH_S)

    def _states_in(self, block: Windows) -> Iterator[tuple[bool | None, list[float], list[float]]]:
        ons = self._map.is_on(block) if self._map else [None] * len(block)
        levels_v = without_nan(block.of_parts([*self.highest_v], "rms"))
        powers_w = without_nan(block.of_parts([*self.energy_ws], "ac_active_w"))
        return zip(ons, levels_v.tolist(), powers_w.tolist(), strict=True)

    def add_batch(self, batch: HalfCycles) -> None:
        self._batches.append(batch)
        self._catch_up(self.elapsed_s - _BATCH_S)

    def finish(self) -> None:
        self._catch_up(np.inf)
        for phase in self.phases.values():
            phase.finish()

    def had_ended_by(self, window: Window) -> bool:
        return self._last_end_s is not None and self._span_s(window)[1] >= self._last_end_s

    def _span_s(self, record: Window | HalfCycles) -> tuple[float, float]:
        rate_hz = record.sample_rate_hz
        return record.start / rate_hz - self._origin_s, record.end / rate_hz - self._origin_s

    def _catch_up(self, until_s: float) -> None:
        while self._batches and self._span_s(self._batches[0])[1] <= until_s and not self.complete:
            self._take_batch(self._batches.popleft())

    def _take_batch(self, batch: HalfCycles) -> None:
        start_s, end_s = self._span_s(batch)
        # Include the next window: switching on in it may already show in this batch's voltage.
        near = {w.on for w in takewhile(lambda w: w.start_s < end_s + _BATCH_S / 2, self._windows)}
        idle = near == {False}
        after_gap = self._last_end_s is not None and start_s > self._last_end_s + 0.01
        self._last_end_s = end_s
        if self.start_s is None and not after_gap and self._may_begin(batch, start_s):
            self.start_s = max(0.0, start_s)
            for phase in self._phases.values():
                phase.begin(self.mains_hz, self.start_s)
        while self._windows and self._windows[0].end_s <= end_s:
            self._take_window(self._windows.popleft(), idle)
        self.supply.add_batch(batch, start_s, idle)

        changes = None
        if self.start_s is None:
            for name, phase in self._phases.items():
                phase.precede(batch.channels[name])
        else:
            self._observe(batch, start_s, after_gap)
            self.observed_s, self.lamp_v = end_s - self.start_s, batch.lamp_v or self.lamp_v
            if self.options.manual_switching or len(self._observed) >= _AT_ONCE:
                changes = self._update_phases()
        if self.options.manual_switching:
            self.runs.add(start_s, True in near, changes)

    def _may_begin(self, batch: HalfCycles, time_s: float) -> bool:
        return (
            time_s > self.options.skip_s - _BATCH_S / 2 - 1e-6
            and (self._is_settled(batch) or self.options.manual_switching)
            and all(phase.has_reference for phase in self._phases.values())
        )

    def _take_window(self, waiting: _Waiting, idle: bool) -> None:
        window, start_s, end_s, flags, on, levels_v, powers_w = waiting
        head = window.head
        if self._was_idle and idle and not head.flags:
            self.supply.add_window(window, start_s)
        self._was_idle = on is False
        if head.flags in ([], [WAIVABLE]):
            self.impedance.add(window, start_s)
            if self.start_s is not None and on and not self.supply.seen_idle:
                drops_v = {name: each.predicted_v for name, each in self.impedance.voltages.items()}
                distortion_v = self.impedance.max_distortion_v(window)
                self.supply.add_loaded(window, drops_v, distortion_v, start_s)
        if self.start_s is None:
            self.mains_hz = head.nominal_frequency_hz or self.mains_hz
        if end_s < self.options.skip_s - _REFERENCE_S:
            return
        self.flags.count(flags, start_s, head.overloaded_channels)
        if "interruption" in head.events:
            text = f"The supply was interrupted at {duration(start_s)}."
            self.faults.setdefault("supply_interrupted", text)
        if self.start_s is not None and on:
            self.ran = True
        for name, level_v in zip(self.highest_v, levels_v, strict=True):
            self.highest_v[name] = max(self.highest_v[name], level_v)
        for line, power_w in zip(self.energy_ws, powers_w, strict=True):
            self.energy_ws[line] += power_w * (end_s - start_s)

    def _observe(self, batch: HalfCycles, time_s: float, after_gap: bool) -> None:
        if after_gap:
            text = f"Half cycles were lost, first at {duration(time_s)}."
            self.faults.setdefault("half_cycles_lost", text)
        self.flags.count(batch.flags, time_s, [], once=True)
        whole = batch.end - batch.start > _BATCH_S / 2 * batch.sample_rate_hz
        if whole and not (self._is_settled(batch) or self.options.manual_switching):
            text = f"The flickermeter had to start again at {duration(time_s)}."
            self.faults.setdefault("flickermeter_restarted", text)
        self._observed.append((batch, max(0.0, time_s)))

    def _is_settled(self, batch: HalfCycles) -> bool:
        return all(batch.channels[name].pinst for name in self._phases)

    def _update_phases(self) -> list[float] | None:
        """Returns each phase's largest |d(t)| in the last batch, if any batch was waiting."""
        observed, self._observed, changes = self._observed, [], []
        for name, phase in self._phases.items() if observed else ():
            batches = []
            for batch, at_s in observed:
                current = batch.channels.get(self.circuit.phases[name] or "")
                currents_a = [value or 0.0 for value in current.uhp] if current else []
                self._highest_a = max(self._highest_a, *currents_a, 0.0)
                batches.append(PhaseBatch(batch.channels[name], currents_a, at_s))
            rate_hz = observed[0][0].sample_rate_hz
            changes.append(float(phase.add(batches, rate_hz, self._origin_s)[-1]))
        return changes or None
