"""Turns the samples of a circuit's windows into their frames and spectral lines.

The daemon fills a surface of 32768 points on one thread, and transforms it on another. A recording
gets the same lines sooner, straight from its samples.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Final, NamedTuple

import numpy as np

from ..compiled import Complexes, Floats, aligned_zeros
from ..meters.meter import Clock
from ..resample.resampler import END_POINTS, Resampler
from ..setup import POINTS, Setup
from ..sync.synchroniser import Excerpt
from ..window.frame import Frame
from ..window.transform import Transform
from .above_band import AboveBandMeter
from .direct import DirectTransform
from .framing import Framer

# With these, a step of the load moves under 10⁻⁵ of itself from one cycle's power to the next.
_POINTS_A_SAMPLE, _FEWEST_POINTS = 4, 4096


class Transformed(NamedTuple):
    """A window's spectral lines, which stay valid when its samples and its surface are reused."""

    frame: Frame
    time_ns: int | None
    lines: Complexes
    above_band_rms: Floats
    cycle_powers: Floats | None = None
    """For an efficiency, what `FlowMeter` takes from the surface."""


class DeferredSurface(NamedTuple):
    """A window that is resampled only if someone asks for its waveform."""

    shape: tuple[int, int]
    make: Callable[[], Floats]
    held_bytes: int
    """The memory of its samples."""


class Transformer:
    """Transforms the windows of one circuit. It keeps no state, so any thread may use it."""

    def __init__(self, setup: Setup, fills_surfaces: bool) -> None:
        self._rate_hz, self._band_hz = setup.sample_rate_hz, setup.band_hz
        self._channels: Final = len(setup.channels)
        self._resampler: Final = Resampler(setup)
        self._framer: Final = Framer(setup)
        self._above_band: Final = AboveBandMeter(setup, self._resampler)
        self._direct: Final = DirectTransform(setup, self._resampler)
        self._fills_surfaces: Final = fills_surfaces

    @cached_property
    def _transform(self) -> Transform:
        """A recording needs no plan for `POINTS`. The daemon's is made in its warm-up."""
        return Transform(self._channels)

    def new_surface(self) -> Floats:
        """An array for `resample` and `fill`, (channels, POINTS)."""
        return aligned_zeros(self._channels, POINTS)

    def resample(self, excerpt: Excerpt, surface: Floats) -> None:
        self._resampler.window(excerpt.raw, excerpt.cut, surface)

    def coarse_surface(self, excerpt: Excerpt) -> tuple[Floats, int]:
        """A surface that is fine enough to sum over each cycle, and its points in the window.

        Unless those are `POINTS`, each cycle starts on a point, and one more marks the end.
        """
        cut = excerpt.cut
        wanted = max(_FEWEST_POINTS, _POINTS_A_SAMPLE * (cut.end - cut.start))
        points = min(POINTS, cut.cycles * math.ceil(wanted / cut.cycles))
        surface = np.empty((self._channels, min(POINTS, points + 1)))
        self._resampler.window(excerpt.raw, cut, surface, points)
        return surface, points

    def surface(self, excerpt: Excerpt) -> Floats:
        """The window on a new surface."""
        self.resample(excerpt, surface := self.new_surface())
        return surface

    def deferred_surface(self, excerpt: Excerpt) -> DeferredSurface:
        """The same for later. The excerpt must stay valid, as that of a chunk does."""
        held_bytes = 8 * self._channels * round(excerpt.end - excerpt.start)
        return DeferredSurface((self._channels, POINTS), lambda: self.surface(excerpt), held_bytes)

    def fill(self, excerpt: Excerpt, surface: Floats) -> Frame:
        """The daemon's first step: fill the surface, and describe the window."""
        self.resample(excerpt, surface)
        [measured] = self._framer.measure([excerpt])
        return self._framer.frame(excerpt, *measured, surface.take(END_POINTS, axis=1))

    def transform_surface(self, frame: Frame, surface: Floats, time_ns: int | None) -> Transformed:
        """The daemon's second step. It leaves the surface as it is."""
        count = self._count_lines(frame.duration_s, "unlocked" not in frame.flags)
        lines, ends = self._transform.lines(surface, count), surface.take(END_POINTS, axis=1)
        return Transformed(frame, time_ns, lines, self._above_band.rms(frame, lines, ends))

    def transform(self, excerpts: Sequence[Excerpt], clock: Clock) -> list[Transformed]:
        """Both steps at once, and without a surface unless it `fills_surfaces`."""
        if self._fills_surfaces:
            surface = self.new_surface()
            filled = (self.fill(excerpt, surface) for excerpt in excerpts)
            return [self.transform_surface(frame, surface, clock(frame.start)) for frame in filled]
        cuts, windows = (excerpt.cut for excerpt in excerpts), []
        counts = [self._count_lines((c.end - c.start) / self._rate_hz, c.locked) for c in cuts]
        # Window by window, while its lines are in the processor's cache.
        for excerpt, measured, (lines, ends) in zip(
            excerpts,
            self._framer.measure(excerpts),
            self._direct.lines(excerpts, counts),
            strict=True,
        ):
            frame = self._framer.frame(excerpt, *measured, ends)
            above_band_rms = self._above_band.rms(frame, lines, ends)
            windows.append(Transformed(frame, clock(frame.start), lines, above_band_rms))
        return windows

    def _count_lines(self, duration_s: float, locked: bool) -> int:
        """The lines of the band. The Hann window of an unlocked one needs one more."""
        count = min(int(self._band_hz * duration_s) + 1, POINTS // 2)
        return count if locked else count + 1
