"""One run: ring -> sync thread -> surfaces A and B -> FFT worker -> publisher."""

import functools
import logging
import queue
from collections.abc import Iterable
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.drivers import SourceInfo
from harmonicd.dsp import Cut, Frame, Setup, Synchroniser
from harmonicd.measurement.encoding import samples_message
from harmonicd.measurement.reporter import Reporter

from .clock import SampleClock
from .health import Vitals
from .net.publisher import Publisher
from .ring import Reading, Ring
from .threads import IDLE_S, Crew

_log = logging.getLogger(__name__)


class _Filled(NamedTuple):
    frame: Frame
    surface: NDArray[np.float64]
    time_ns: int | None
    ended_ns: int
    """The monotonic clock at the window's last sample."""


class Pipeline:
    """Making one plans the FFT and warms the kernels. Then the source thread fills `ring`.

    A surface is always in exactly one place: with one of the two threads, or in one of the two
    queues between them.
    """

    def __init__(
        self,
        run: str,
        setup: Setup,
        info: SourceInfo,
        crew: Crew,
        publisher: Publisher,
        vitals: Vitals,
    ) -> None:
        self.setup: Final = setup
        self.ring: Final = Ring(setup.sample_rate_hz, len(setup.channels))
        self._run: Final = run
        self._info: Final = info
        self._crew: Final = crew
        self._publisher: Final = publisher
        self._vitals: Final = vitals
        self._reporter: Final = Reporter(setup, run)
        self._sync: Final = Synchroniser(setup, recording=not info.live)
        self._clock: Final = SampleClock(setup.sample_rate_hz)
        self._started_ns: int | None = None
        self._complete = False
        self._filled: Final[queue.Queue[_Filled | None]] = queue.Queue()
        self._free: Final[queue.Queue[NDArray[np.float64]]] = queue.Queue()
        for _ in "AB":
            self._free.put(self._sync.new_surface())

        publisher.begin(run, setup)
        vitals.begin(setup, self.ring, self._clock)
        crew.start("sync", self._synchronise)
        self._worker: Final = crew.start("worker", self._transform)

    def finish(self, *, complete: bool) -> None:
        """Publish all that is on its way. `complete` says that the stream itself has ended."""
        self._complete = complete
        self.ring.close()
        while self._worker.is_alive():
            self._crew.beat()
            self._worker.join(IDLE_S)

    def _synchronise(self) -> None:
        last: Reading | None = None
        while not self.ring.drained:
            self._crew.beat()
            if (reading := self.ring.get(IDLE_S)) is None:
                continue
            last, block = reading, reading.block
            if self._info.live:
                self._set_clock(reading)
            cuts = self._sync.feed(block.samples, block.first_index, block.overloaded)
            self._resample(cuts, reading)
            if self._publisher.wants("samples"):
                time_ns = self._time_ns(block.first_index)
                self._publisher.publish([samples_message(self.setup, self._run, block, time_ns)])
        if self._complete and last is not None:
            self._resample(self._sync.finish(), last)
        self._filled.put(None)

    def _resample(self, cuts: Iterable[Cut], reading: Reading) -> None:
        for cut in cuts:
            surface = self._crew.take(self._free)
            frame = self._sync.resample(cut, surface)
            age_ns = round((reading.acquired - frame.end) / self.setup.sample_rate_hz * 1e9)
            time_ns = self._time_ns(frame.start)
            self._filled.put(_Filled(frame, surface, time_ns, reading.monotonic_ns - age_ns))

    def _transform(self) -> None:
        wants = self._publisher.wants
        while (filled := self._crew.take(self._filled)) is not None:
            frame, surface, time_ns, ended_ns = filled
            messages = self._reporter.report(
                frame, surface, time_ns, spectrum=wants("spectrum"), waveform=wants("waveform")
            )
            self._free.put(surface)
            count = functools.partial(
                self._vitals.window, frame.frequency_hz, frame.flags, frame.lost_samples, ended_ns
            )
            self._publisher.publish(messages, count)
        self._publisher.publish(self._reporter.finish())

    def _set_clock(self, reading: Reading) -> None:
        clock, steps = self._clock, self._clock.steps
        if reading.started_ns != self._started_ns:
            self._started_ns = reading.started_ns
            clock.start(reading.started_index, reading.started_ns, reading.utc_offset_ns)
        clock.observe(reading.acquired, reading.monotonic_ns, reading.utc_offset_ns)
        if clock.steps != steps:
            _log.warning(
                "Timestamps step by %+.3f s to follow the host's clock.", clock.last_step_s
            )

    def _time_ns(self, position: float) -> int | None:
        return (self._clock if self._info.live else self._info).time_ns(position)
