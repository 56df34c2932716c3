"""The one way from samples to results.

    block -> meters -----------------------------------------------> MeterResult
          -> Cut -> resample -> surface -> transform -> measure ---> Measured, Summary

`run` takes every step itself. The daemon takes the same steps, with a thread on each side of the
surface.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Final, NamedTuple, TypeVar

from .compiled import Complexes, Floats
from .meters.clipping import ClippingMeter
from .meters.half_cycle_meter import HalfCycleMeter
from .meters.meter import Clock, Meter, no_clock
from .meters.meter import MeterResult as MeterResult
from .setup import Setup
from .sync.synchroniser import Synchroniser
from .sync.tracker import Cut
from .window.aggregation import Aggregator, Summary
from .window.analyser import Analyser, Measurement
from .window.frame import Frame

METERS: Final[tuple[Callable[[Setup], Meter], ...]] = (ClippingMeter, HalfCycleMeter)

# A window's samples push everything else out of the core's caches, so measuring and writing
# many windows in a row is quicker than doing each after its transform. These bound what is held.
_WINDOWS_AHEAD: Final = 32
_SPECTRA_AHEAD: Final = 192

_Item = TypeVar("_Item")


class Transformed(NamedTuple):
    """A window's lines, which outlast its surface."""

    frame: Frame
    time_ns: int | None
    lines: Complexes


class Measured(NamedTuple):
    seq: int
    time_ns: int | None
    measurement: Measurement


Blocks = Iterable[tuple[Floats, int, Sequence[int]]]
"""Each is the arguments of `Chain.feed`."""


class Chain:
    """With `recording`, a stretch too short for a standard window gives a short one."""

    def __init__(self, setup: Setup, recording: bool = False) -> None:
        self._synchroniser: Final = Synchroniser(setup, recording)
        self._recording: Final = recording
        self._meters: Final = [make(setup) for make in METERS]
        self._analyser: Final = Analyser(setup)
        self.layout: Final = self._analyser.layout
        self._aggregator: Final = Aggregator(setup, self.layout)
        self._seq = 0
        self.new_surface: Final = self._synchroniser.new_surface

    def set_clock(self, clock: Clock) -> None:
        """For meters whose intervals follow UTC."""
        for meter in self._meters:
            meter.clock = clock

    def feed(
        self, samples: Floats, first_index: int, overloaded: Sequence[int] = ()
    ) -> Iterator[Cut | MeterResult]:
        """Take (channels, n) samples, and `resample` each cut before asking for the next."""
        synchroniser, meters = self._synchroniser, self._meters
        if missing := synchroniser.missing_before(samples, first_index):
            for meter in meters:
                yield from meter.finish(gap=True)
            yield from synchroniser.skip(missing)
        for piece, at in synchroniser.take(samples, overloaded):
            for meter in meters:
                yield from meter.feed(piece, at, overloaded)
            if synchroniser.has_cut() or not self._recording:
                for meter in meters:
                    yield from meter.catch_up()
                yield from synchroniser.cuts(min(meter.known_until for meter in meters))

    def finish(self, complete: bool = True) -> Iterator[Cut | MeterResult]:
        """No more samples come. `complete` says that the stream itself has ended."""
        for meter in self._meters:
            yield from meter.finish()
        yield from self._synchroniser.finish() if complete else ()

    def resample(self, cut: Cut, surface: Floats) -> Frame:
        """Fill the surface with the window."""
        frame = self._synchroniser.resample(cut, surface)
        kinds = [kind for meter in self._meters for kind in meter.events(frame.start, frame.end)]
        return replace(frame, events=tuple(kinds)) if kinds else frame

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
    ) -> Iterator[Measured | Summary | MeterResult]:
        """All results of a stream. A `surface` that is given holds each window as that comes.

        Unless `promptly`, many windows' blocks are read before the first of them is given.
        """
        self.set_clock(time_ns)
        filled = self.new_surface() if surface is None else surface

        def found() -> Iterator[Cut | MeterResult]:
            for block in blocks:
                yield from self.feed(*block)
            yield from self.finish()

        def transform(cut: Cut) -> Transformed:
            frame = self.resample(cut, filled)
            return self.transform(frame, filled, time_ns(frame.start))

        items = (transform(item) if isinstance(item, Cut) else item for item in found())
        ahead = min(_WINDOWS_AHEAD, _SPECTRA_AHEAD // len(filled))
        for item in _read_ahead(items, ahead if surface is None and not promptly else 1):
            yield from self.measure(item) if isinstance(item, Transformed) else [item]
        yield from self.conclude()


def _read_ahead(items: Iterable[_Item], count: int) -> Iterator[_Item]:
    """The same items, drawn `count` at a time. An error comes after the items before it."""
    batch: list[_Item] = []
    try:
        for item in items:
            batch.append(item)
            if len(batch) == count:
                yield from batch
                batch.clear()
    except Exception:
        yield from batch
        raise
    yield from batch
