"""Follows a stream of windows through one test, and keeps what the verdict needs."""

import copy
from dataclasses import replace
from functools import partial
from typing import Final

import numpy as np

from harmonicd.client import Waveform, Window
from harmonicd.diagnostics import Diagnostic
from harmonicd.flags import flags_where

from ...core.verdict_sections import SupplyResult
from ...equipment.data_faults import MISSED, WAIVABLE, FlagCounter
from ..options import HarmonicOptions
from .dimmer_levels import Crest, LevelFinder
from .readings import Reading, WindowReader
from .source import SourceWatch
from .statistics import BATCH, HarmonicCourse, HighestThc, Tally
from .supply import Requirement, SupplyWatch
from .switching import SLACK_S, Fate, FirstStartSorter, OnOffSorter, Sorted
from .validity import lacking_orders
from .waveform import Candidate, HighestOrders, Snapshot, take_snapshot

# A waveform may stand in for a lost one if its current peak is nearly as high.
_STAND_IN: Final = 0.95
_SPOILING: Final = flags_where(lambda flag: flag.spoils_values)
_IN_INRUSH: Final = flags_where(lambda flag: flag.allowed_in_inrush)
_STANDBY_SHARE: Final = 0.02  # Of the highest current so far.


class Observer:
    """Takes the windows of one run, in order, each followed by its waveform if there is one."""

    def __init__(self, first: Window, options: HarmonicOptions, rules: Requirement) -> None:
        self.first: Final = first
        self.bench: Final = WindowReader(first, options.channels, options.off_current_a)
        sorter = FirstStartSorter if options.off_current_a is None else OnOffSorter
        self.switching: Final = sorter(options.skip_s)
        self._options: Final = options
        self._rules: Final = rules
        """Those for the supply."""
        self._source: Final = (
            SourceWatch(first, self.bench, options.skip_s) if rules.at_no_load else None
        )
        self._last: Window | None = None
        self._newest: Reading | None = None
        self.locked: Window | None = None
        """The first window that was fit to use."""
        self.lacking_orders: Diagnostic | None = None
        self.elapsed_s = self.off_s = self.starting_s = 0.0
        self._waited = 0
        self._begin()

    def _begin(self) -> None:
        self.flags = FlagCounter()
        self.forgiven = 0
        """The count of flagged windows that do not affect the observation."""
        self._supply = SupplyWatch(self.bench.voltages)
        self.whole = Tally(self.bench.currents)
        self._running: Tally | None = None
        self.trend = HarmonicCourse(len(self.bench.currents))
        self._highest_thc = HighestThc() if self._options.observation == "long-cyclic" else None
        self._batch: list[tuple[Reading, Fate]] = []
        self._crests: list[Crest | None] = []
        """One for each counted reading of the batch."""
        self._snapshot: Snapshot | None = None
        self._highest_orders = HighestOrders()
        self.settings = LevelFinder()
        """The steady settings of a dimmer. It is fed only for lighting."""
        self._peak_a = 0.0
        self.observed_s = 0.0
        """With the flagged windows, which `whole` leaves out."""
        self.standby_s = 0.0
        self.ran = False
        """Whether the observation holds the state that the equipment was seen to start into."""
        self.unsettled = False

    @property
    def running(self) -> Tally:
        """The observation less its stand-by, if that leaves any of it. Call `judged` first."""
        return self._running if self._running and self._running.windows else self.whole

    @property
    def complete(self) -> bool:
        target_s = self._options.target_s
        return target_s is not None and self.observed_s >= target_s - SLACK_S

    @property
    def snapshot(self) -> Snapshot | None:
        """The cycle of the highest current peak."""
        if self._snapshot and self._snapshot.peak_a >= _STAND_IN * self._peak_a:
            return self._snapshot
        return None

    def snapshot_of(self, order: int) -> Snapshot | None:
        """A cycle of the window in which this order was highest."""
        if (found := self._highest_orders.windows.get(order)) is None:
            return None
        rows = self.bench.waveforms(found.waveform)
        snapshot = take_snapshot(*rows, found.waveform, found.time_s, 0.0)
        return snapshot and replace(snapshot, order=order)

    def add_window(self, window: Window) -> None:
        flags = [flag for flag in window.flags if flag != WAIVABLE]
        if self._last and window.seq != self._last.seq + 1:
            flags.append(MISSED)
        elif self._last and abs(window.start - self._last.end) > 1e-3:
            flags.append("gap")
        self._last = window
        time_s = (window.start - self.first.start) / window.sample_rate_hz
        reading = self.bench.read(window, time_s, flags)
        if self._options.dimmed:  # A low setting draws as little as a stand-by, and counts.
            reading.standby = reading.on is False
        self._sort_newest(reading.on)
        if self.complete:
            return
        self._newest = reading
        self.elapsed_s = time_s + reading.duration_s
        if _SPOILING.isdisjoint(flags):
            self.locked = self.locked or window
            if self._source:
                self._source.add(window, time_s)
            if time_s >= self._options.skip_s - SLACK_S or self.locked is window:
                lacking = lacking_orders(window, self.bench.currents[0])
                self.lacking_orders = self.lacking_orders or lacking

    def add_waveform(self, waveform: Waveform) -> None:
        reading = self._newest
        if reading is None or self._last is None or reading.seq != waveform.seq or reading.flags:
            return
        if not reading.on or self.elapsed_s <= self._options.skip_s:
            return
        if self._highest_orders.beaten(levels_a := self.bench.held_levels_a(self._last)):
            reading.candidate = Candidate(reading.time_s, levels_a, waveform)
        # Each setting of a dimmer has angles of its own, for which a window a second will do.
        if self._beats_snapshot(reading) or (self._options.dimmed and reading.seq % 5 == 0):
            rows = self.bench.waveforms(waveform)
            reading.snapshot = take_snapshot(*rows, waveform, reading.time_s, reading.peak_a)

    def finish(self) -> None:
        self._sort_newest(None)
        self._accept(self.switching.finish())

    def judged(self) -> Tally:
        """The statistics of the period that the limits apply to, so far."""
        self._flush()
        if self._highest_thc is None or self._highest_thc.rows is None:
            return self.whole
        tally = Tally(self.bench.currents)
        tally.add(self._highest_thc.rows)
        return tally

    def check_supply(self, tally: Tally, nominal_v: float, nominal_hz: float) -> SupplyResult:
        lacking = [n for n in tally.currents if n not in self.bench.pairs and not tally.three_wire]
        check = partial(self._supply.result, self._rules, nominal_v, nominal_hz, lacking)
        no_load = self._source and self._source.at_no_load()
        if no_load and no_load.sure:
            return check(no_load)
        # A doubtful fit is not held against a source that is within its limits under load.
        loaded = check()
        return check(no_load) if no_load and loaded.verdict == "fail" else loaded

    def _beats_snapshot(self, reading: Reading) -> bool:
        return self._snapshot is None or reading.peak_a > self._snapshot.peak_a

    def _sort_newest(self, next_on: bool | None) -> None:
        if self._newest:
            self._accept(self.switching.sort(self._newest, next_on))
        self._newest = None

    def _accept(self, readings: Sorted) -> None:
        if self.switching.waited > self._waited and not self.complete:
            self._waited, self.off_s = self.switching.waited, self.off_s + self.observed_s
            self._begin()
        for reading, fate in readings:
            if self.complete:
                return
            if fate is Fate.BEFORE or (
                fate is Fate.INRUSH and _IN_INRUSH.issuperset(reading.flags)
            ):
                self.forgiven += bool(reading.flags)
            else:
                self.flags.count(reading.flags, reading.time_s, reading.overloaded)
            if fate is Fate.COUNTED:
                self.observed_s += reading.duration_s
            elif reading.time_s >= self._options.skip_s - SLACK_S:
                if fate in (Fate.BEFORE, Fate.OFF):
                    self.off_s += reading.duration_s
                else:
                    self.starting_s += reading.duration_s
            if fate in (Fate.COUNTED, Fate.OFF) and _SPOILING.isdisjoint(reading.flags):
                self._keep(reading, fate)

    def _keep(self, reading: Reading, fate: Fate) -> None:
        if fate is Fate.COUNTED:
            self.unsettled |= not reading.settled
            self._peak_a = max(self._peak_a, reading.peak_a)
            self.ran |= not reading.standby if self._waited else bool(reading.on)
            reading.standby |= reading.peak_a < _STANDBY_SHARE * self._peak_a
            self.standby_s += reading.duration_s * reading.standby
            if reading.snapshot and self._beats_snapshot(reading):
                self._snapshot = reading.snapshot
            if reading.candidate:
                self._highest_orders.offer(reading.candidate)
            shown = reading.snapshot
            self._crests.append(Crest(shown.peak_a, shown.time_s, shown.angles) if shown else None)
        reading.snapshot = reading.candidate = None
        self._batch.append((reading, fate))
        if len(self._batch) == BATCH:
            self._flush()

    def _flush(self) -> None:
        batch, crests, self._batch, self._crests = self._batch, self._crests, [], []
        if not batch:
            return
        rows = np.array([reading.row for reading, _ in batch], self.bench.dtype)
        self._supply.add(rows)
        running = rows[[fate is Fate.COUNTED and not each.standby for each, fate in batch]]
        rows = rows[[fate is Fate.COUNTED for _, fate in batch]]
        if self._running is None and len(running) < len(rows):
            self._running = copy.deepcopy(self.whole)
        if self._running and len(running):
            self._running.add(running)
        if len(rows):
            self.whole.add(rows)
            self.trend.add(rows)
            if self._options.equipment_class == "C":
                self.settings.add(rows, crests)
            if self._highest_thc:
                self._highest_thc.add(rows)
