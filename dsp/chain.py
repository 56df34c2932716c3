"""The signal chain, from samples to results.

    block -> meters -----------------------------------------------> MeterResult
          -> Cut -> Excerpt -> (surface) -> lines -> measure ------> Measurement, Summary

A *cut* is the edges of one window. A *surface* is that window resampled, (channels, POINTS).
`circuits/chains.py` takes these steps for each circuit of a bench. The daemon and
`measurement/scheduler.py` put threads around that.
"""

import heapq
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Final, NamedTuple

from .aggregates.aggregator import Aggregator, Summary
from .backlog import Chunk
from .compiled import Floats
from .fine_lines.meter import FineLineMeter
from .lines.transformer import Transformed, Transformer
from .meters.clipping import ClippingMeter
from .meters.half_cycle_meter import HalfCycleMeter
from .meters.meter import Clock, Meter
from .meters.meter import MeterResult as MeterResult
from .setup import Setup
from .source_flags import SourceFlags
from .sync.edges import BorrowedEdges
from .sync.synchroniser import Excerpt, Synchroniser
from .sync.tracker import Cut
from .window.analyser import Analyser, Measurement

METERS: Final[tuple[Callable[[Setup], Meter], ...]] = (
    ClippingMeter,
    HalfCycleMeter,
    FineLineMeter,
)

# A window is found about this long after its end. Meter results up to then are yielded before it.
_FOUND_AFTER_S: Final = 0.1

Blocks = Iterable[tuple[Floats, int, Sequence[int]]]  # The arguments of each `Chain.feed`.
Result = Measurement | Summary | MeterResult


class Wanted(NamedTuple):
    """What a chain's user needs of the work that may be left out. The defaults are the daemon's."""

    aggregates: bool = True
    heavy_topics: Collection[str] = Meter.heavy_topics
    surfaces: bool = True
    """Whether the lines come from a surface. They come sooner straight from the samples."""


EVERYTHING: Final = Wanted()


class Chain:
    """Measures one circuit. In a `recording`, too few cycles for a window give a short window.

    With `borrowed`, the windows have the edges of another circuit.
    """

    def __init__(
        self,
        setup: Setup,
        recording: bool = False,
        wanted: Wanted = EVERYTHING,
        borrowed: BorrowedEdges | None = None,
    ) -> None:
        self._synchroniser: Final = Synchroniser(setup, recording, borrowed)
        self.setup: Final = setup
        self._recording: Final = recording
        self._meters: Final = [make(setup) for make in METERS]
        for meter in self._meters:
            meter.heavy_topics = wanted.heavy_topics
        self._analyser: Final = Analyser(setup)
        self.layout: Final = self._analyser.layout
        leader = borrowed.leader if borrowed else None
        self._aggregator: Final = Aggregator(setup, self.layout, leader)
        self.source_flags: Final = SourceFlags()  # Add a flag before feeding the flagged samples.
        self.transformer: Final = Transformer(setup, wanted.surfaces)
        self.conclude: Final = self._aggregator.finish
        self._aggregates: Final = wanted.aggregates

    def set_clock(self, clock: Clock) -> None:
        """Give a clock to the meters whose intervals follow UTC."""
        for meter in self._meters:
            meter.clock = clock

    def feed(
        self, samples: Floats, first_index: int, overloaded: Sequence[int] = ()
    ) -> Iterator[Cut | MeterResult]:
        """Take (channels, n) samples. Transform each cut before asking for the next."""
        yield from self._handle_gap(first_index, len(samples))
        for piece, piece_index in self._synchroniser.take(samples, overloaded):
            yield from self._advance(piece, piece_index, overloaded)

    def feed_chunk(self, chunk: Chunk) -> Iterator[Cut | MeterResult]:
        """Like `feed`, but without a copy. The excerpts of these cuts stay valid afterwards."""
        yield from self._handle_gap(chunk.first_index, len(chunk.storage))
        yield from self._advance(*self._synchroniser.adopt(chunk), chunk.overloaded)

    def _handle_gap(self, first_index: int, rows: int) -> Iterator[Cut | MeterResult]:
        if missing := self._synchroniser.missing_before(first_index, rows):
            for meter in self._meters:
                yield from map(self._with_source_flags, meter.finish(gap=True))
            yield from self._synchroniser.skip(missing)
            yield from self._remainders()

    def _remainders(self) -> Iterator[MeterResult]:
        while self._synchroniser.remainders:
            yield self._with_source_flags(self._synchroniser.remainders.pop(0))

    def _with_source_flags(self, result: MeterResult) -> MeterResult:
        flags = getattr(result, "flags", None)
        if flags is None or not (more := self.source_flags.within(result.start, result.end + 1)):
            return result
        changes: dict[str, Any] = {"flags": sorted({*flags, *more})}
        return replace(result, **changes)

    def _advance(
        self, samples: Floats, first_index: int, overloaded: Sequence[int]
    ) -> Iterator[Cut | MeterResult]:
        """The cuts and meter results that new samples complete, in the order of the stream."""
        due = self._synchroniser.has_cut() or not self._recording
        by_meter = [
            [*meter.feed(samples, first_index, overloaded), *(meter.catch_up() if due else ())]
            for meter in self._meters
        ]
        results = deque(map(self._with_source_flags, heapq.merge(*by_meter, key=lambda r: r.end)))
        delay = _FOUND_AFTER_S * self.setup.sample_rate_hz
        for cut in self._synchroniser.cuts(min(meter.known_until for meter in self._meters)):
            while results and results[0].end <= cut.origin + cut.end + delay:
                yield results.popleft()
            yield from self._remainders()
            yield cut
        yield from results

    def finish(self, complete: bool = True) -> Iterator[Cut | MeterResult]:
        """Call after the last samples. `complete` is false if the stream was stopped early."""
        for meter in self._meters:
            yield from map(self._with_source_flags, meter.finish())
        yield from self._synchroniser.finish() if complete else ()
        yield from self._remainders()

    def excerpt(self, cut: Cut) -> Excerpt:
        """Gather all that the `transformer` needs of a window."""
        excerpt = self._synchroniser.excerpt(cut)
        kinds = (k for meter in self._meters for k in meter.events(excerpt.start, excerpt.end))
        flags = self.source_flags.within(excerpt.start, excerpt.end)
        return excerpt._replace(events=tuple(kinds), flags=flags)

    def measure(self, windows: Sequence[Transformed]) -> list[tuple[Measurement, list[Summary]]]:
        """Each window's quantities, and the aggregates that it completes. Call in window order."""
        measurements = self._analyser.measure(windows)
        if not self._aggregates:
            return [(measurement, []) for measurement in measurements]
        return list(zip(measurements, self._aggregator.add(measurements), strict=True))
