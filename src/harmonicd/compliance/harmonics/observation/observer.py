"""Follows a stream of windows through one test, and keeps what the verdict needs."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Final

from harmonicd.client import Waveform, Window
from harmonicd.columns.lookahead import WindowInBlock
from harmonicd.diagnostics import Diagnostic
from harmonicd.flags import flags_where

from ...core.limits_file import MAX_ORDER
from ...core.verdict_sections import SupplyResult
from ...equipment.data_faults import SLACK_S, FlagCounter, flags_of, order_fault
from ..options import HarmonicOptions
from .dimmer_levels import DimmerLevelFinder
from .readings import Reading, WindowReader
from .source_impedance import NoLoadEstimator
from .statistics import HarmonicTrend, HighestThc, ObservationStats
from .supply import SourceRequirements, SupplyMonitor
from .switching import FirstStartLabeller, Labelled, OnOffLabeller, WindowLabel
from .waveform import Candidate, HighestOrders, PeakAngles, PeakWindow, Snapshot, take_snapshot

# If the waveform with the highest peak was lost, one with this share of that peak may replace it.
_NEARLY_HIGHEST: Final = 0.95
_SPOILING: Final = flags_where(lambda flag: flag.spoils_values)
_IN_INRUSH: Final = flags_where(lambda flag: flag.allowed_in_inrush)
_BATCH: Final = 256
_STANDBY_SHARE: Final = 0.02  # Of the highest current so far.


class Observer:
    """Takes the windows of one run, in order, each followed by its waveform if there is one."""

    def __init__(
        self, first: Window, options: HarmonicOptions, tolerances: SourceRequirements
    ) -> None:
        self.first: Final = first
        self.reader: Final = WindowReader(first, options.channels, options.off_current_a)
        labeller = FirstStartLabeller if options.off_current_a is None else OnOffLabeller
        self.switching: Final = labeller(options.skip_s)
        self._options: Final = options
        self._target_s: Final = (options.target_s or math.inf) - SLACK_S
        self._tolerances: Final = tolerances
        self._no_load: NoLoadEstimator | None = None
        if tolerances.at_no_load:
            self._no_load = NoLoadEstimator(first, self.reader, options.skip_s)
        self._last: WindowInBlock | None = None
        self._newest: Reading | None = None
        self.first_usable: Window | None = None
        """The first window whose flags do not spoil its values."""
        self.order_fault: Diagnostic | None = None
        self.elapsed_s = self.off_s = self.starting_s = 0.0
        self._starts_from_standby = 0
        self.labelled_seq = -1
        """The last window that was counted or left out. Later ones were only looked at."""
        self._begin()

    def _begin(self) -> None:
        """Start the observation, or start it again."""
        self.flags = FlagCounter()
        self.ignored_windows = 0
        """The number of flagged windows that do not affect the observation."""
        self._supply = SupplyMonitor(self.reader.voltages, self._tolerances)
        self.whole = ObservationStats(self.reader.currents)
        """The statistics of all counted windows."""
        self._running: ObservationStats | None = None
        self.trend = HarmonicTrend(len(self.reader.currents))
        self._highest_thc = HighestThc() if self._options.observation == "long-cyclic" else None
        self._batch: list[tuple[Reading, WindowLabel]] = []
        self._peaks: list[PeakAngles | None] = []
        """For lighting, one for each counted reading of the batch."""
        self._highest_peak: PeakWindow | None = None
        self._highest_orders = HighestOrders()
        self.dimmer = DimmerLevelFinder()
        """The steady settings of a dimmer. It is fed only for lighting."""
        self._peak_a = 0.0
        self.observed_s = 0.0
        """The time counted, including the flagged windows that `whole` leaves out."""
        self.standby_s = 0.0
        self.ran = False
        """Whether the equipment was on, or beyond stand-by if it started from that."""
        self.unsettled = False
        """Whether a window was counted before its smoothing had settled."""

    @property
    def running(self) -> ObservationStats:
        """The statistics without stand-by, unless all was stand-by. Call `judged` first."""
        return self._running if self._running and self._running.windows else self.whole

    @property
    def complete(self) -> bool:
        return self.observed_s >= self._target_s

    @property
    def snapshot(self) -> Snapshot | None:
        """The cycle of the highest current peak."""
        if self._highest_peak and self._highest_peak.peak_a >= _NEARLY_HIGHEST * self._peak_a:
            return self._highest_peak.snapshot
        return None

    def snapshot_of(self, order: int) -> Snapshot | None:
        """A cycle of the window in which this order was highest."""
        if (candidate := self._highest_orders.windows.get(order)) is None:
            return None
        snapshot = self._take_snapshot(candidate.waveform, candidate.time_s, 0.0)
        return snapshot._replace(order=order) if snapshot else None

    def add_window(self, window: WindowInBlock) -> None:
        flags, self._last = flags_of(window.head, self._last.head if self._last else None), window
        reading = self.reader.read(window, flags)
        if self._options.dimmed:  # A low setting draws as little as a stand-by, and counts.
            reading.standby = reading.on is False
        self._label_newest(reading.on)
        if self.complete:
            return
        self._newest = reading
        self.elapsed_s = reading.time_s + reading.duration_s
        if _SPOILING.isdisjoint(flags):
            is_checked = not self.first_usable or reading.time_s >= self._options.skip_s - SLACK_S
            self.first_usable = self.first_usable or window.head
            if self._no_load:
                self._no_load.add(window, reading.time_s)
            if is_checked and not self.order_fault:
                self.order_fault = order_fault(window, self.reader.currents[0], "group", MAX_ORDER)

    def add_waveform(self, seq: int | None, load: Callable[[], Waveform]) -> None:
        """Few waveforms are needed, and only those are loaded."""
        reading = self._newest
        if reading is None or self._last is None or reading.seq != seq or reading.flags:
            return
        if not reading.on or self.elapsed_s <= self._options.skip_s:
            return
        if self._highest_orders.beaten(levels_a := self.reader.held_levels_a(self._last)):
            reading.candidate = Candidate(reading.time_s, levels_a, load())
        # The angles differ between a dimmer's settings. One window a second is enough for them.
        if self._beats_peak(reading) or (self._options.dimmed and reading.seq % 5 == 0):
            take = partial(self._take_snapshot, load(), reading.time_s, reading.peak_a)
            reading.peak = PeakWindow(reading.peak_a, take)

    def _take_snapshot(self, waveform: Waveform, time_s: float, peak_a: float) -> Snapshot | None:
        return take_snapshot(*self.reader.waveforms(waveform), waveform, time_s, peak_a)

    def finish(self) -> None:
        self._label_newest(None)
        self._accept(self.switching.finish())

    def judged(self) -> ObservationStats:
        """The statistics of the period that the limits apply to, so far."""
        self._flush()
        if self._highest_thc is None or self._highest_thc.rows is None:
            return self.whole
        stats = ObservationStats(self.reader.currents)
        stats.add(self._highest_thc.rows)
        return stats

    def check_supply(
        self, stats: ObservationStats, nominal_v: float, nominal_hz: float
    ) -> SupplyResult:
        missing = [n for n in stats.currents if n not in self.reader.pairs and not stats.three_wire]
        check = partial(self._supply.result, nominal_v, nominal_hz, missing)
        no_load = self._no_load and self._no_load.at_no_load()
        if no_load and no_load.reliable:
            return check(no_load)
        # An uncertain fit must not fail a source that is within its limits under load.
        loaded = check(None)
        return check(no_load) if no_load and loaded.verdict == "fail" else loaded

    def _beats_peak(self, reading: Reading) -> bool:
        return self._highest_peak is None or reading.peak_a > self._highest_peak.peak_a

    def _label_newest(self, next_on: bool | None) -> None:
        if self._newest:
            self._accept(self.switching.label(self._newest, next_on))
        self._newest = None

    def _accept(self, readings: Labelled) -> None:
        starts = self.switching.starts_from_standby
        if starts > self._starts_from_standby and not self.complete:
            self._starts_from_standby, self.off_s = starts, self.off_s + self.observed_s
            self._begin()
        for reading, label in readings:
            if self.complete:
                return
            self.labelled_seq = reading.seq
            allowed = label is WindowLabel.INRUSH and _IN_INRUSH.issuperset(reading.flags)
            if allowed or label is WindowLabel.BEFORE:
                self.ignored_windows += bool(reading.flags)
            else:
                self.flags.count(reading.flags, reading.time_s, reading.overloaded)
            if label is WindowLabel.COUNTED:
                self.observed_s += reading.duration_s
            elif reading.time_s >= self._options.skip_s - SLACK_S:
                if label in (WindowLabel.BEFORE, WindowLabel.OFF):
                    self.off_s += reading.duration_s
                else:
                    self.starting_s += reading.duration_s
            usable = _SPOILING.isdisjoint(reading.flags)
            if usable and label in (WindowLabel.COUNTED, WindowLabel.OFF):
                self._keep(reading, label)

    def _keep(self, reading: Reading, label: WindowLabel) -> None:
        if label is WindowLabel.COUNTED:
            self.unsettled |= not reading.settled
            self._peak_a = max(self._peak_a, reading.peak_a)
            self.ran |= not reading.standby if self._starts_from_standby else bool(reading.on)
            reading.standby |= reading.peak_a < _STANDBY_SHARE * self._peak_a
            self.standby_s += reading.duration_s if reading.standby else 0.0
            if reading.peak and self._beats_peak(reading):
                self._highest_peak = reading.peak
            if reading.candidate:
                self._highest_orders.offer(reading.candidate)
            if self._options.equipment_class == "C":
                snapshot = reading.peak.snapshot if reading.peak else None
                self._peaks.append(snapshot.peak if snapshot else None)
        reading.peak = reading.candidate = None
        self._batch.append((reading, label))
        if len(self._batch) == _BATCH:
            self._flush()

    def _flush(self) -> None:
        batch, peaks, self._batch, self._peaks = self._batch, self._peaks, [], []
        if not batch:
            return
        table = self.reader.rows.table
        self._supply.add(rows := table([reading.row for reading, _ in batch]))
        counted = [reading for reading, label in batch if label is WindowLabel.COUNTED]
        running = [reading.row for reading in counted if not reading.standby]
        if self._running is None and len(running) < len(counted):
            self._running = copy.deepcopy(self.whole)
        if self._running and running:
            self._running.add(table(running))
        if counted:
            if len(counted) < len(batch):
                rows = table([reading.row for reading in counted])
            self.whole.add(rows)
            self.trend.add(rows)
            if self._options.equipment_class == "C":
                self.dimmer.add(rows, peaks)
            if self._highest_thc:
                self._highest_thc.add(rows)
