"""The source thread: reads the device into the ring, and reopens it after a fault."""

import dataclasses
import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Final

from harmonicd.common.formatting import count
from harmonicd.diagnostics import HarmonicdError
from harmonicd.drivers.source import Source, SourceFault, SourceInfo
from harmonicd.dsp.setup import Analysis, Setup
from harmonicd.measurement.compiler_process import compiling_in_own_process

from .health import Health
from .host_clock import HostClock, monotonic_ns, steady_ns
from .pipeline import Pipeline
from .rate_watch import RateWatch
from .ring import Delivery
from .threads import IDLE_S, Threads, failure_text

_log = logging.getLogger(__name__)

# The first retry is immediate, which is the right response to a buffer overflow.
_BACKOFF_S: Final = (0.0, 0.1, 0.2, 0.5, 1.0, 2.0)
_RECOVERED_AFTER_S: Final = 0.5
# A driver may take this long to open or close a device, and a first start compiles the kernels.
_DRIVER_PATIENCE_S: Final = 60.0
_PLANNING_PATIENCE_S: Final = 600.0
# A recording starts after this delay, in which waiting subscribers try to connect five times.
_RECORDING_DELAY_S: Final = 0.6


@dataclasses.dataclass
class Acquisition:
    """Reads a source. Sample indices continue across faults, as if the device had kept running."""

    source: Source
    analysis: Analysis
    threads: Threads
    health: Health
    new_pipeline: Callable[[Setup, SourceInfo], Pipeline]
    paced: bool

    def __post_init__(self) -> None:
        self.ready = False
        """True once the source has started or had a temporary fault, so its settings are valid."""
        self.complete = False
        """True once the source has reached its end."""
        self.pipeline: Pipeline | None = None
        """None until the source has opened and the kernels are compiled."""
        self._stop = threading.Event()
        self._created_s = time.monotonic()
        self._host = HostClock()
        self._rate_watch: RateWatch  # Created with each pipeline.
        self._attempt = 0
        self._last_fault: str | None = None
        self._next_index = 0
        # The time of index 0, as estimated from each recent block. A block can be late but never
        # early, so the smallest estimate is the best.
        self._origins_ns: deque[int] = deque(maxlen=50)

    def stop(self) -> None:
        self._stop.set()

    def run(self) -> None:
        try:
            while not (self._stop.is_set() or self.complete):
                self._attempt_once()
        except HarmonicdError:
            # The samples that were read before a fatal error are still valid.
            self._drain()
            raise
        self._drain()

    def _attempt_once(self) -> None:
        try:
            self._acquire()
            return
        except SourceFault as fault:
            self._report(failure_text(fault))
        finally:
            self.source.close()
        self.threads.beat()
        self._stop.wait(_BACKOFF_S[min(self._attempt, len(_BACKOFF_S) - 1)])
        self._attempt += 1

    def _drain(self) -> None:
        if self.pipeline is not None:
            self.pipeline.finish(complete=self.complete)

    def _report(self, fault: str) -> None:
        self.health.error(fault, fault=True)
        self.ready = True
        if fault != self._last_fault:
            _log.error("Retrying the source until it works: %s", fault)
        self._last_fault = fault
        self.threads.beat(_DRIVER_PATIENCE_S)

    def _acquire(self) -> None:
        self.threads.beat(_DRIVER_PATIENCE_S)
        with compiling_in_own_process():
            info = self.source.open()
            if info.live and not self.paced:
                info = dataclasses.replace(info, live=False, start_time_ns=time.time_ns())
            self.health.source = info.description
            pipeline = self._prepare(info)
        if not info.live:
            self._stop.wait(self._created_s + _RECORDING_DELAY_S - time.monotonic())
        if self._stop.is_set():
            return
        self.threads.beat(_DRIVER_PATIENCE_S)
        self.source.start()
        started_ns = monotonic_ns()
        self.ready = True
        self._read(info, pipeline, started_ns)

    def _prepare(self, info: SourceInfo) -> Pipeline:
        setup = info.setup(self.analysis)
        if self.pipeline is not None:
            # Compare all fields: `==` ignores the serial number, but a new card needs a new run.
            if dataclasses.asdict(self.pipeline.setup) == dataclasses.asdict(setup):
                return self.pipeline
            # Indices, smoothing and aggregates cannot continue across such a change.
            change = "the source came back with another rate or other channels: a new run begins"
            _log.warning(change)
            self.health.error(change)
            self.pipeline.finish(complete=False)
            self._next_index = 0
            self._origins_ns.clear()
        self.threads.beat(_PLANNING_PATIENCE_S)
        self._rate_watch = RateWatch(info.sample_rate_hz)
        self.pipeline = self.new_pipeline(setup, info)
        return self.pipeline

    def _read(self, info: SourceInfo, pipeline: Pipeline, started_ns: int) -> None:
        period_ns = 1e9 / info.sample_rate_hz
        base: int | None = None
        self._rate_watch.restart()
        while not self._stop.is_set():
            self.threads.beat()
            if not info.live and not pipeline.ring.wait_for_room(IDLE_S):
                continue
            block = self.source.read()
            arrived_ns, (now_ns, utc_offset_ns) = steady_ns(), self._host.read()
            if block is None:
                self.complete = True
                return
            if block.count == 0:
                started_ns = now_ns if base is None else started_ns
                continue
            if base is None:
                since_ns = (block.end_index + block.backlog) * period_ns
                # Both estimates can only be late: the return of `start`, and this read.
                started_ns = min(started_ns, now_ns - round(since_ns))
                base = self._resume(info, started_ns)
            flags = (*block.flags, "wrong_rate") if self._rate_watch.problem else block.flags
            block = dataclasses.replace(block, first_index=base + block.first_index, flags=flags)
            delivery = Delivery(block, now_ns, utc_offset_ns, started_ns, base)
            self._next_index = block.end_index
            self._origins_ns.append(now_ns - round(delivery.acquired * period_ns))
            self.health.origin_ns = min(self._origins_ns)
            if info.live:
                self._rate_watch.observe(delivery.acquired, arrived_ns, now_ns)
                self.health.note_rate(self._rate_watch.problem)
            if dropped := pipeline.ring.put(delivery):
                overrun = f"the analysis fell behind the source, and {dropped} samples were dropped"
                _log.error("%s; lower the sample rate, or free the processor", overrun)
                self.health.error(overrun)
            if now_ns - started_ns > _RECOVERED_AFTER_S * 1e9:
                self._attempt, self._last_fault = 0, None

    def _resume(self, info: SourceInfo, started_ns: int) -> int:
        """Note a start of the device, and return the index that its sample 0 has in the run."""
        self.health.measuring()
        rate_hz = info.sample_rate_hz
        if not self._origins_ns:
            channels = count(len(info.channels), "channel")
            _log.info("Measuring %s: %s at %.8g S/s.", info.description, channels, rate_hz)
            return 0
        by_clock = round((started_ns - min(self._origins_ns)) / 1e9 * rate_hz)
        base = max(by_clock, self._next_index + 1)
        self._origins_ns.clear()
        lost = base - self._next_index
        _log.info("Measuring again: lost about %d samples (%.3f s).", lost, lost / rate_hz)
        return base
