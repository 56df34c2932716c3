"""The threads of one run: ring -> sync -> surfaces A and B -> worker -> publisher."""

import functools
import itertools
import logging
import queue
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Message
from harmonicd.client.topics import HEAVY
from harmonicd.diagnostics import as_flag
from harmonicd.drivers.source import SourceInfo
from harmonicd.dsp.chain import Chain, MeterResult
from harmonicd.dsp.meters.half_cycle_series import HalfCycleBatch
from harmonicd.dsp.method_notes import method_notes
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.sync.tracker import Cut
from harmonicd.dsp.warming import warm_up
from harmonicd.dsp.window.analyser import Measurement
from harmonicd.dsp.window.frame import Frame
from harmonicd.measurement.fftw_wisdom import kept_plans
from harmonicd.measurement.range_meter import RangeMeter
from harmonicd.measurement.reporter import Reporter

from .clock import SampleClock
from .health import Health
from .net.publisher import Publisher
from .ring import Delivery, Ring
from .side_meters import SideMeter
from .threads import IDLE_S, Threads

_log = logging.getLogger(__name__)


class _Filled(NamedTuple):
    chain: Chain
    frame: Frame
    surface: NDArray[np.float64]
    time_ns: int | None
    ended_ns: int
    """The monotonic clock at the window's last sample."""


@dataclass
class Pipeline:
    """Measures the blocks in `ring`. The constructor plans the FFT and compiles the kernels.

    A surface is the array that holds one resampled window, and each circuit has two. Each is
    always in exactly one place: with one of the two threads, or in a queue between them.
    """

    run: str
    setup: Setup
    info: SourceInfo
    threads: Threads
    publisher: Publisher
    health: Health

    def __post_init__(self) -> None:
        self.ring = Ring(self.setup.sample_rate_hz, len(self.setup.channels))
        self._reporter = Reporter(self.setup, self.run, recording=not self.info.live)
        with kept_plans():
            warm_up(self.setup)
        self._chains = self._reporter.chains
        self._ranges = RangeMeter(self.setup, self.info)
        for span in self.info.flagged:
            self._chains.add_source_flag(*span)
        for note in method_notes([chain.setup for chain in self._chains.all.values()]):
            _log.warning(note.worded(as_flag))
        self._logged_notes: set[str] = set()
        self._clock = SampleClock(self.setup.sample_rate_hz)
        self._chains.set_clock(self._time_ns)
        self._started_ns: int | None = None
        self._complete = False
        self._filled: queue.Queue[_Filled | None] = queue.Queue()
        self._free: dict[Chain, queue.Queue[NDArray[np.float64]]] = {}
        for chain in self._chains.all.values():
            self._free[chain] = queue.Queue()
            for _ in "AB":
                self._free[chain].put(chain.transformer.new_surface())

        by_kind = itertools.groupby(self._chains.switches, lambda pair: pair[1].kind)
        shared = self.setup, self.info.live, self.threads, self._wants, self._publish_metered
        self._side_meters = [SideMeter(list(switches), *shared) for _, switches in by_kind]

        self.publisher.begin(self.run, self.setup)
        self.health.begin(self.setup, self.ring, self._clock, self._ranges, self.info)
        self.threads.start("sync", self._synchronise)
        self._worker = self.threads.start("worker", self._transform)

    def finish(self, *, complete: bool) -> None:
        """Publish the remaining results. `complete` is true if the stream itself has ended."""
        self._complete = complete
        self.ring.close()
        self.threads.join(self._worker)
        for meter in self._side_meters:
            if meter.thread is not None:
                self.threads.join(meter.thread)

    def _synchronise(self) -> None:
        last: Delivery | None = None
        while not self.ring.drained:
            self.threads.beat()
            if (delivery := self.ring.get(IDLE_S)) is None:
                continue
            last, block = delivery, delivery.block
            if self.info.live:
                self._set_clock(delivery)
            self._reporter.note_flags(block)
            for step in self._chains.feed(block.samples, block.first_index, block.overloaded):
                self._pass_on(*step, delivery)
            self._ranges.feed(block)
            for meter in self._side_meters:
                meter.offer(block)
            if self.publisher.wants("samples"):
                time_ns = self._time_ns(block.first_index)
                self.publisher.publish([self._reporter.samples(block, time_ns)])
        for meter in self._side_meters:
            meter.close()
        if last is not None:
            for step in self._chains.finish(self._complete):
                self._pass_on(*step, last)
        self._filled.put(None)

    def _wants(self, chain: Chain, topic: str) -> bool:
        return self.publisher.wants(self._reporter.encoders[chain].topic(topic))

    def _pass_on(self, chain: Chain, item: Cut | MeterResult, delivery: Delivery) -> None:
        if isinstance(item, HalfCycleBatch):
            self.health.half_cycles(chain.setup.circuit, item)
        if isinstance(item, MeterResult):
            self._publish_metered(chain, item)
            return
        surface = self.threads.take(self._free[chain])
        frame = chain.transformer.fill(chain.excerpt(item), surface)
        age_ns = round((delivery.acquired - frame.end) / self.setup.sample_rate_hz * 1e9)
        time_ns = self._time_ns(frame.start)
        self._filled.put(_Filled(chain, frame, surface, time_ns, delivery.monotonic_ns - age_ns))

    def _publish_metered(self, chain: Chain, result: MeterResult) -> None:
        if result.topic not in HEAVY or self._wants(chain, result.topic):
            message = self._reporter.encoders[chain].metered(result, self._time_ns(result.start))
            self.publisher.publish([message], functools.partial(self.health.metered, [message]))
        for note in set(result.notes) - self._logged_notes:
            self._logged_notes.add(note)
            # An event's note says what any event of its kind can show, and is no fault.
            _log.log(logging.INFO if result.topic == "event" else logging.WARNING, note)

    def _transform(self) -> None:
        while (filled := self.threads.take(self._filled)) is not None:
            chain, frame, surface, time_ns, ended_ns = filled
            heavy = {topic: self._wants(chain, topic) for topic in ("spectrum", "waveform")}
            measurement, messages = self._reporter.report(chain, frame, surface, time_ns, **heavy)
            self._free[chain].put(surface)
            count = functools.partial(self._count, chain, measurement, ended_ns, messages)
            self.publisher.publish(messages, count)
        messages = self._reporter.finish()
        self.publisher.publish(messages, functools.partial(self.health.metered, messages))

    def _count(
        self, chain: Chain, measurement: Measurement, ended_ns: int, messages: list[Message]
    ) -> None:
        self.health.window(chain.setup.circuit, measurement, ended_ns)
        self.health.metered(messages)

    def _set_clock(self, delivery: Delivery) -> None:
        offset_ns = delivery.utc_offset_ns
        if delivery.started_ns != self._started_ns:
            self._started_ns = delivery.started_ns
            self._clock.start(delivery.started_index, delivery.started_ns, offset_ns)
        self._clock.observe(delivery.acquired, delivery.monotonic_ns, offset_ns)

    def _time_ns(self, position: float) -> int | None:
        return (self._clock if self.info.live else self.info).time_ns(position)
