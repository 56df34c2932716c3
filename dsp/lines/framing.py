"""Measures the levels of a window's samples, and finds its validity flags."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Final

from ..compiled import Floats
from ..meters.clipping import clipped_spans
from ..setup import Setup
from ..sync.synchroniser import Excerpt
from ..window.frame import Frame
from ..window.levels import LevelMeter, Levels, WindowSpan
from ..window.remainder import valid_peaks

# Beyond this, products of two values would overflow when they are published.
_LARGEST_MEAN_SQUARE: Final = 1e36


class Framer:
    """Makes the `Frame` of each window. It keeps no state."""

    def __init__(self, setup: Setup) -> None:
        self._setup: Final = setup
        self._meter: Final = LevelMeter(setup)
        clips = [sorted(c.clip or (-math.inf, math.inf)) for c in setup.channels]
        self._lows, self._highs = zip(*clips, strict=True)
        # Positions count from this far before a window, so a window's levels are the same to the
        # last bit wherever it lies in a chunk.
        self._lead: Final = self._meter.reach + math.ceil(max(0.0, -min(setup.delays)))

    def measure(self, excerpts: Sequence[Excerpt]) -> list[tuple[Levels, bool]]:
        """Each window's levels, and whether a current seems clipped."""
        levels, clipped = list[Levels](), list[bool]()
        for _, group in groupby(excerpts, lambda excerpt: id(excerpt.raw.storage)):
            together = list(group)
            samples, spans = together[0].raw.storage, list(map(self._span, together))
            levels += self._meter.measure(samples, spans)
            insides = [
                (s.column + math.ceil(s.start), s.column + math.ceil(s.start + s.length))
                for s in spans
            ]
            clipped += clipped_spans(self._setup, samples, insides)
        return list(zip(levels, clipped, strict=True))

    def _span(self, excerpt: Excerpt) -> WindowSpan:
        cut = excerpt.cut
        before = math.floor(cut.start) - self._lead
        column = cut.origin + before - excerpt.raw.shift
        return WindowSpan(column, cut.start - before, cut.end - cut.start, cut.cycles, cut.bend)

    def frame(self, excerpt: Excerpt, levels: Levels, clipped: bool, ends: Floats) -> Frame:
        """`ends` is (channels, 4): the `END_POINTS` of the window's surface."""
        cut, raw, start, end, lost, overloaded, events, source_flags = excerpt
        damaged = []
        for row, (first, _, _, last) in enumerate(ends.tolist()):
            # A bad sample just outside a window still reaches its end points through the filter.
            if not levels.mean_square[row] + first * first + last * last < _LARGEST_MEAN_SQUARE:
                damaged.append(row)
            elif levels.lowest[row] <= self._lows[row] or levels.highest[row] >= self._highs[row]:
                overloaded.add(row)
        for row in damaged:  # One bad sample must not hide an inrush beside it.
            inside = raw.view(cut.origin + math.ceil(cut.start), cut.origin + math.ceil(cut.end))
            levels.lowest[row] = levels.highest[row] = valid_peaks(inside[row : row + 1])[0]
        raised = {
            "unlocked": not cut.locked,
            "gap": lost,
            "overload": overloaded,
            "bad_samples": damaged,
            "short_window": cut.short,
            "flat_crests": clipped and not damaged,
        }
        duration_s = (cut.end - cut.start) / self._setup.sample_rate_hz
        has_frequency = cut.locked and self._setup.analysis.has_fundamental
        return Frame(
            start=start,
            end=end,
            duration_s=duration_s,
            cycles=cut.cycles,
            frequency_hz=cut.cycles / duration_s if has_frequency else None,
            nominal_frequency_hz=cut.nominal_frequency_hz,
            flags=(*(flag for flag, cause in raised.items() if cause), *source_flags),
            lost_samples=lost,
            overloaded=tuple(sorted(overloaded)),
            damaged=tuple(damaged),
            levels=levels,
            reference=cut.reference,
            out_of_range_hz=cut.out_of_range_hz,
            off_frequency=cut.slipping,
            events=events,
            bend=cut.bend,
        )
