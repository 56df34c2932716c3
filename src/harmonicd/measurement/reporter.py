"""A chain whose results come as messages. Live and offline both go through here."""

from collections import deque
from collections.abc import Callable, Collection, Iterator
from typing import Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Message
from harmonicd.client.topics import HEAVY
from harmonicd.common.prefetch import Executor, run_now
from harmonicd.drivers.source import Block
from harmonicd.dsp.chain import Blocks, Chain, Measured, MeterResult, Transformed
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.warming import warm_up
from harmonicd.dsp.window.frame import Frame

from .encoding import Encoder, samples_message
from .fftw_wisdom import kept_plans

Surface = NDArray[np.float64]


class Reporter:
    """Serves one run. Making one plans the FFT and compiles every kernel that the run may need.

    If it is `lazy`, each kernel is compiled when the signal first reaches it.
    """

    def __init__(self, setup: Setup, run: str, recording: bool = False, lazy: bool = False) -> None:
        self._setup: Final = setup
        self._run: Final = run
        with kept_plans():
            self.chain: Final = Chain(setup, recording)
            if not lazy:
                warm_up(setup)
        self.encoder: Final = Encoder(setup, self.chain.layout, run)
        self.measured: Frame | None = None
        """The last window that was described, with the flags that measuring it has added."""

    def run(
        self,
        blocks: Blocks,
        time_ns: Callable[[float], int | None],
        spectrum: bool = False,
        waveform: bool = False,
        topics: Collection[str] = (),
        begin: Executor = run_now,
    ) -> Iterator[Message]:
        """The messages of a whole stream. `time_ns` gives the UTC of a position in it.

        The samples and a meter's heavy records come only if they are among the `topics`.
        """
        surface = self.chain.new_surface() if waveform else None
        raw: deque[Message] = deque()

        def copied() -> Blocks:
            for samples, first_index, overloaded in blocks:
                flags = self.chain.source_flags.within(first_index, first_index + samples.shape[1])
                block = Block(first_index, samples, tuple(overloaded), flags=flags)
                raw.append(samples_message(self._setup, self._run, block, time_ns(first_index)))
                yield samples, first_index, overloaded

        copying = "samples" in topics
        taken = copied() if copying else blocks
        for result in self.chain.run(taken, time_ns, surface, copying, begin):
            while raw:
                yield raw.popleft()
            if isinstance(result, MeterResult):
                if result.topic in topics or result.topic not in HEAVY:
                    yield self.encoder.metered(result, time_ns(result.start))
            else:
                yield from self.encoder.encode(result, spectrum, surface)

    def report(
        self,
        frame: Frame,
        surface: Surface,
        time_ns: int | None,
        spectrum: bool = False,
        waveform: bool = False,
    ) -> list[Message]:
        """The window, the heavy records asked for, and the aggregates that the window completes."""
        window = self.transform(frame, surface, time_ns)
        return self.describe(window, spectrum, surface if waveform else None)

    def transform(self, frame: Frame, surface: Surface, time_ns: int | None) -> Transformed:
        """The first half of `report`, after which only a waveform needs the surface."""
        return self.chain.transform(frame, surface, time_ns)

    def describe(
        self, window: Transformed, spectrum: bool = False, waveform: Surface | None = None
    ) -> list[Message]:
        """The second half of `report`. Give it each window once, in turn."""
        results = self.chain.measure(window)
        self.measured = next(r.measurement.frame for r in results if isinstance(r, Measured))
        return [m for result in results for m in self.encoder.encode(result, spectrum, waveform)]

    def finish(self) -> list[Message]:
        """The aggregates that the end of the run cuts short."""
        return [self.encoder.aggregate(summary) for summary in self.chain.conclude()]
