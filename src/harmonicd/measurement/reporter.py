"""Turns the chains' results into messages, for the daemon and for recordings."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import Final

from harmonicd.client import Message
from harmonicd.client.topics import HALF_CYCLE_RUNS, HEAVY, asks_for
from harmonicd.common.prefetch import Executor, run_now
from harmonicd.drivers.source import Block
from harmonicd.dsp.chain import Blocks, Chain, MeterResult
from harmonicd.dsp.circuits.chains import ChainResult, Chains, Surfaces
from harmonicd.dsp.compiled import Floats
from harmonicd.dsp.meters.meter import Clock
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.warming import warm_up
from harmonicd.dsp.window.analyser import Measurement
from harmonicd.dsp.window.frame import Frame

from .asked_meters import AskedMeters
from .encoding import Encoder, samples_message
from .fftw_wisdom import kept_plans
from .scheduler import run_in_chunks

_HEAVY: Final = (*HEAVY, HALF_CYCLE_RUNS)


class Reporter:
    """The chains of a bench and their encoders, for one run. `only` is as for `Chains`.

    The constructor plans the FFT and compiles the kernels. With `lazy`, they compile on first use.
    """

    def __init__(
        self,
        setup: Setup,
        run: str,
        recording: bool = False,
        lazy: bool = False,
        only: str | None = None,
    ) -> None:
        self._run: Final = run
        self.chains: Final = Chains(setup, recording, only)
        if not lazy:
            with kept_plans():
                warm_up(setup)
        self.encoders: Final = {
            chain: Encoder(chain.setup, chain.layout, run, name == self.chains.names[0])
            for name, chain in self.chains.all.items()
        }

    def run(
        self,
        blocks: Iterable[Block],
        clock: Clock,
        topics: Collection[str] = (),
        executor: Executor = run_now,
        circuits: Collection[str] | None = None,
    ) -> Iterator[Message]:
        """The messages of a whole stream. Heavy records are made only if they are in `topics`.

        The meters on demand run if `topics` asks for them, on the `circuits` or on all.
        """
        chains, raw = self.chains, deque[tuple[int, Message]]()
        asked = AskedMeters(chains, topics, circuits)
        heavy = [topic for topic in _HEAVY if any(asks_for(prefix, topic) for prefix in topics)]
        for chain in chains.all.values():
            chain.make_only(heavy)

        def unpacked() -> Blocks:
            for block in blocks:
                self.note_flags(block)
                if "samples" in topics:
                    raw.append((block.first_index, self.samples(block, clock(block.first_index))))
                asked.feed(block)
                yield block.samples, block.first_index, block.overloaded

        surfaces: Surfaces | None = {} if "waveform" in topics else None
        results = run_in_chunks(chains, unpacked(), clock, executor, surfaces)
        for chain, result in asked.among(results):
            # Blocks are read far ahead. Each comes just before the first result that needs it.
            end = result.frame.end if isinstance(result, Measurement) else result.end
            while raw and raw[0][0] < end:
                yield raw.popleft()[1]
            encoder = self.encoders[chain]
            if not isinstance(result, MeterResult):
                surface = surfaces.get(chain) if surfaces else None
                yield from encoder.encode(result, "spectrum" in topics, surface)
            elif result.topic not in _HEAVY or result.topic in heavy:
                yield encoder.metered(result, clock(result.start))
        yield from (message for _, message in raw)

    def note_flags(self, block: Block) -> None:
        """Give a block's flags to the results that are made from it. Call before feeding it."""
        for flag in block.flags:
            self.chains.add_source_flag(flag, block.first_index, block.end_index)

    def samples(self, block: Block, time_ns: int | None) -> Message:
        """The raw block, with all flags that its samples have."""
        flags = self.chains.source_flags(block.first_index, block.end_index)
        return samples_message(self.chains.setup, self._run, replace(block, flags=flags), time_ns)

    def report(
        self,
        chain: Chain,
        frame: Frame,
        surface: Floats,
        time_ns: int | None,
        spectrum: bool = False,
        waveform: bool = False,
    ) -> tuple[Measurement, list[Message]]:
        """Measure a window. The messages are the window, the heavy records asked for, and the
        aggregates and efficiencies that the window completes."""
        window = self.chains.transform_surface(chain, frame, surface, time_ns)
        results = next(self.chains.measure(chain, [window]))
        measurement = next(r for _, r in results if isinstance(r, Measurement))
        return measurement, list(self._encode(results, spectrum, surface if waveform else None))

    def finish(self) -> list[Message]:
        """The aggregates and efficiencies that the end of the run cuts short."""
        return list(self._encode(self.chains.conclude(), False, None))

    def _encode(
        self, results: Iterable[ChainResult], spectrum: bool, surface: Floats | None
    ) -> Iterator[Message]:
        for chain, result in results:
            if isinstance(result, MeterResult):
                yield self.encoders[chain].metered(result, None)
            else:
                yield from self.encoders[chain].encode(result, spectrum, surface)
