"""The one way from samples to results.

    block -> meters -----------------------------------------------> MeterResult
          -> Cut -> resample -> surface -> transform -> measure ---> Measured, Summary

`run` takes every step itself. The daemon takes the same steps, with a thread on each side of the
surface.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Final, NamedTuple

from harmonicd.common.prefetch import Executor, prefetch, read_ahead, run_now

from .chunks import Blocks as Blocks
from .chunks import Chunk, chunk_length, chunks
from .compiled import Complexes, Floats
from .meters.clipping import ClippingMeter
from .meters.half_cycle_meter import HalfCycleMeter
from .meters.meter import Clock, Meter, no_clock
from .meters.meter import MeterResult as MeterResult
from .setup import Setup
from .source_flags import SourceFlags
from .spares import Spares
from .sync.synchroniser import Excerpt, Synchroniser
from .sync.tracker import Cut
from .window.aggregation import Aggregator, Summary
from .window.analyser import Analyser, Measurement
from .window.frame import Frame

METERS: Final[tuple[Callable[[Setup], Meter], ...]] = (ClippingMeter, HalfCycleMeter)

# A window is found about so long after its end. What the meters have by then goes before it.
_FOUND_AFTER_S: Final = 0.1


class Transformed(NamedTuple):
    """A window's lines, which outlast its surface."""

    frame: Frame
    time_ns: int | None
    lines: Complexes


class Measured(NamedTuple):
    seq: int
    time_ns: int | None
    measurement: Measurement


_Pending = Callable[[], Transformed] | MeterResult


class Chain:
    """With `recording`, a stretch too short for a standard window gives a short one."""

    def __init__(self, setup: Setup, recording: bool = False) -> None:
        self._synchroniser: Final = Synchroniser(setup, recording)
        self._setup: Final = setup
        self._recording: Final = recording
        self._meters: Final = [make(setup) for make in METERS]
        self._analyser: Final = Analyser(setup)
        self.layout: Final = self._analyser.layout
        self._aggregator: Final = Aggregator(setup, self.layout)
        self._seq = 0
        self.source_flags: Final = SourceFlags()
        """Add to it before the samples that it speaks of are fed."""
        self.new_surface: Final = self._synchroniser.new_surface

    def set_clock(self, clock: Clock) -> None:
        """For meters whose intervals follow UTC."""
        for meter in self._meters:
            meter.clock = clock

    def feed(
        self, samples: Floats, first_index: int, overloaded: Sequence[int] = ()
    ) -> Iterator[Cut | MeterResult]:
        """Take (channels, n) samples, and `resample` each cut before asking for the next."""
        yield from self._pass_gap(samples, first_index)
        for piece, at in self._synchroniser.take(samples, overloaded):
            yield from self._examine(piece, at, overloaded)

    def _feed_chunk(self, chunk: Chunk) -> Iterator[Cut | MeterResult]:
        yield from self._pass_gap(chunk.samples, chunk.first_index)
        yield from self._examine(*self._synchroniser.adopt(chunk), chunk.overloaded)

    def _pass_gap(self, samples: Floats, first_index: int) -> Iterator[Cut | MeterResult]:
        if missing := self._synchroniser.missing_before(samples, first_index):
            for meter in self._meters:
                yield from map(self._flagged, meter.finish(gap=True))
            yield from self._synchroniser.skip(missing)
            yield from self._remainders()

    def _remainders(self) -> Iterator[MeterResult]:
        while self._synchroniser.remainders:
            yield self._flagged(self._synchroniser.remainders.pop(0))

    def _flagged(self, result: MeterResult) -> MeterResult:
        """A result that has `flags` gains those of its samples."""
        own = getattr(result, "flags", None)
        if own is None or not (more := self.source_flags.within(result.start, result.end + 1)):
            return result
        changes: dict[str, Any] = {"flags": sorted({*own, *more})}
        return replace(result, **changes)

    def _examine(
        self, samples: Floats, first_index: int, overloaded: Sequence[int]
    ) -> Iterator[Cut | MeterResult]:
        """What the samples just taken in give, in the order of the stream."""
        synchroniser, meters = self._synchroniser, self._meters
        due = synchroniser.has_cut() or not self._recording
        found = [
            [*meter.feed(samples, first_index, overloaded), *(meter.catch_up() if due else ())]
            for meter in meters
        ]
        results = deque(map(self._flagged, heapq.merge(*found, key=lambda result: result.end)))
        lead = _FOUND_AFTER_S * self._setup.sample_rate_hz
        for cut in synchroniser.cuts(min(meter.known_until for meter in meters)):
            while results and results[0].end <= cut.origin + cut.end + lead:
                yield results.popleft()
            yield from self._remainders()
            yield cut
        yield from results

    def finish(self, complete: bool = True) -> Iterator[Cut | MeterResult]:
        """No more samples come. `complete` says that the stream itself has ended."""
        for meter in self._meters:
            yield from map(self._flagged, meter.finish())
        yield from self._synchroniser.finish() if complete else ()
        yield from self._remainders()

    def resample(self, cut: Cut, surface: Floats) -> Frame:
        """Fill the surface with the window."""
        return self._synchroniser.fill(self._excerpt(cut), surface)

    def _excerpt(self, cut: Cut) -> Excerpt:
        excerpt = self._synchroniser.excerpt(cut)
        kinds = (k for meter in self._meters for k in meter.events(excerpt.start, excerpt.end))
        flags = self.source_flags.within(excerpt.start, excerpt.end)
        return excerpt._replace(events=tuple(kinds), flags=flags)

    def transform(self, frame: Frame, surface: Floats, time_ns: int | None) -> Transformed:
        """The surface is free again when this returns."""
        return Transformed(frame, time_ns, self._analyser.transform(frame, surface))

    def measure(self, window: Transformed) -> list[Measured | Summary]:
        """Give it each window once, in turn. The aggregates that the window completes follow it."""
        seq, self._seq = self._seq, self._seq + 1
        measurement = self._analyser.measure(window.frame, window.lines)
        summaries = self._aggregator.add(measurement, seq, window.time_ns)
        return [Measured(seq, window.time_ns, measurement), *summaries]

    def conclude(self) -> list[Summary]:
        """The aggregates that the end of the run cuts short."""
        return self._aggregator.finish()

    def run(
        self,
        blocks: Blocks,
        time_ns: Clock = no_clock,
        surface: Floats | None = None,
        promptly: bool = False,
        begin: Executor = run_now,
    ) -> Iterator[Measured | Summary | MeterResult]:
        """All results of a stream. A `surface` that is given holds each window as that comes.

        Unless `promptly`, many windows' blocks are read before the first of them is given, and
        `begin` may have other threads read, resample and transform. The results are the same.
        """
        self.set_clock(time_ns)
        surfaces = Spares(self.new_surface if surface is None else lambda: surface)

        def transform(excerpt: Excerpt, utc_ns: int | None) -> Transformed:
            with surfaces.borrow() as filled:
                frame = self._synchroniser.fill(excerpt, filled)
                lines = self._analyser.transform(frame, filled, overwrite=surface is None)
            return Transformed(frame, utc_ns, lines)

        def work(item: Cut | MeterResult) -> _Pending:
            if isinstance(item, MeterResult):
                return item
            excerpt = self._excerpt(item)
            return partial(transform, excerpt, time_ns(excerpt.start))

        def begun(items: Iterable[Cut | MeterResult]) -> list[_Pending]:
            return [w if isinstance(w, MeterResult) else begin(w) for w in list(map(work, items))]

        pending: Iterable[_Pending]
        if promptly or surface is not None or not (length := chunk_length(self._setup)):
            pending = (work(item) for block in blocks for item in self.feed(*block))
        else:
            taken = prefetch(chunks(blocks, self._setup, length), begin)
            groups = (begun(self._feed_chunk(chunk)) for chunk in taken)
            pending = chain.from_iterable(read_ahead(groups, 1))
        for item in chain(pending, map(work, self.finish())):
            yield from [item] if isinstance(item, MeterResult) else self.measure(item())
        yield from self.conclude()
