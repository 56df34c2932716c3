"""Gives the messages of a whole recording, with only the work that its reader's topics need."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from typing import Final

from harmonicd.client import Message
from harmonicd.client.topics import HALF_CYCLE_RUNS, HEAVY, asks_for
from harmonicd.common.prefetch import Executor, run_now
from harmonicd.drivers.source import Block
from harmonicd.dsp.chain import Blocks, MeterResult, Wanted
from harmonicd.dsp.circuits.chains import Surfaces
from harmonicd.dsp.meters.meter import Clock
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.window.analyser import Measurement

from .asked_meters import AskedMeters
from .reporter import Reporter
from .scheduler import run_in_chunks

_HEAVY: Final = (*HEAVY, HALF_CYCLE_RUNS)


def may_match(topics: Collection[str], *kinds: str) -> bool:
    """Whether a subscriber to these prefixes may get a record of one of these kinds."""
    return any(kind.startswith(prefix.partition("/")[0]) for prefix in topics for kind in kinds)


class RecordingReporter(Reporter):
    """Aggregates and heavy records are made only if `topics` asks for them.

    With `surfaces`, the lines come from 32768 points as in the daemon.
    """

    def __init__(
        self,
        setup: Setup,
        run: str,
        topics: Collection[str],
        surfaces: bool = False,
        only: str | None = None,
    ) -> None:
        self._topics: Final = topics
        self._heavy: Final = [t for t in _HEAVY if any(asks_for(prefix, t) for prefix in topics)]
        wanted = Wanted(may_match(topics, "aggregate", "sliding"), self._heavy, surfaces)
        super().__init__(setup, run, True, wanted, only)

    def run(
        self,
        blocks: Iterable[Block],
        clock: Clock,
        executor: Executor = run_now,
        circuits: Collection[str] | None = None,
    ) -> Iterator[Message]:
        """The meters on demand that the topics ask for run on the `circuits`, or on all."""
        chains, topics, raw = self.chains, self._topics, deque[tuple[int, Message]]()
        asked = AskedMeters(chains, topics, circuits)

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
            elif result.topic not in _HEAVY or result.topic in self._heavy:
                yield encoder.metered(result, clock(result.start))
        yield from (message for _, message in raw)
