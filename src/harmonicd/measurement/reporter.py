"""Turns a chain's results into messages, for the daemon and for recordings."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Final

from harmonicd.client import Message
from harmonicd.client.topics import HEAVY
from harmonicd.common.prefetch import Executor, run_now
from harmonicd.drivers.source import Block
from harmonicd.dsp.chain import Blocks, Chain, MeterResult
from harmonicd.dsp.compiled import Floats
from harmonicd.dsp.meters.meter import Clock
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.warming import warm_up
from harmonicd.dsp.window.analyser import Measurement
from harmonicd.dsp.window.frame import Frame

from .encoding import Encoder, samples_message
from .fftw_wisdom import kept_plans
from .scheduler import run_in_chunks


class Reporter:
    """A chain and its encoder, for one run.

    The constructor plans the FFT and compiles the kernels. With `lazy`, they compile on first use.
    """

    def __init__(self, setup: Setup, run: str, recording: bool = False, lazy: bool = False) -> None:
        self._run: Final = run
        with kept_plans():
            self.chain: Final = Chain(setup, recording)
            if not lazy:
                warm_up(setup)
        self.encoder: Final = Encoder(setup, self.chain.layout, run)
        self.measured: Frame | None = None
        """The last window that `report` was given, with the flags that measuring it added."""

    def run(
        self,
        blocks: Iterable[Block],
        clock: Clock,
        topics: Collection[str] = (),
        executor: Executor = run_now,
    ) -> Iterator[Message]:
        """The messages of a whole stream. Heavy records are made only if they are in `topics`."""
        chain, raw = self.chain, deque[Message]()

        def unpacked() -> Blocks:
            for block in blocks:
                first, end = block.first_index, block.first_index + block.samples.shape[1]
                for flag in block.flags:
                    chain.source_flags.add(flag, first, end)
                if "samples" in topics:
                    flagged = replace(block, flags=chain.source_flags.within(first, end))
                    raw.append(samples_message(chain.setup, self._run, flagged, clock(first)))
                yield block.samples, first, block.overloaded

        surface = chain.new_surface() if "waveform" in topics else None
        if "waveform" in topics or "samples" in topics:  # These must keep step with the windows.
            results = chain.run(unpacked(), clock, surface)
        else:
            results = run_in_chunks(chain, unpacked(), clock, executor)
        for result in results:
            while raw:
                yield raw.popleft()
            if not isinstance(result, MeterResult):
                yield from self.encoder.encode(result, "spectrum" in topics, surface)
            elif result.topic in topics or result.topic not in HEAVY:
                yield self.encoder.metered(result, clock(result.start))

    def report(
        self,
        frame: Frame,
        surface: Floats,
        time_ns: int | None,
        spectrum: bool = False,
        waveform: bool = False,
    ) -> list[Message]:
        """The window, the heavy records asked for, and the aggregates that the window completes."""
        results = self.chain.measure(self.chain.transform(frame, surface, time_ns))
        self.measured = next(r.frame for r in results if isinstance(r, Measurement))
        points = surface if waveform else None
        return [m for result in results for m in self.encoder.encode(result, spectrum, points)]

    def finish(self) -> list[Message]:
        """The aggregates that the end of the run cuts short."""
        return [self.encoder.aggregate(summary) for summary in self.chain.conclude()]
