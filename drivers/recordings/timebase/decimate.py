"""Decimates a fast oscilloscope's samples to a rate that the measurement accepts."""

import math
from contextlib import closing
from typing import Final

import numpy as np

from harmonicd.dsp.setup import MAX_RATE_HZ

from ...source import Block
from ..table import Blocks

_LARGEST_FACTOR: Final = 5000
# A Kaiser-windowed sinc this many new samples long is flat to 10 ppm up to 0.14 of the new rate,
# and attenuates by 100 dB everything that would alias into that band.
_SPAN: Final = 10
_BETA: Final = 11.0


class Decimator:
    """New sample k lies at old sample k × `factor` + `lead`."""

    def __init__(self, factor: int) -> None:
        self.factor: Final = factor
        self.lead: Final = (_SPAN * factor - 1) / 2
        places = np.arange(_SPAN * factor) - self.lead
        taper = np.i0(_BETA * np.sqrt(1 - (2 * places / len(places)) ** 2))
        taps = np.sinc(places / factor) * taper
        self._phases: Final = (taps / taps.sum()).reshape(_SPAN, factor).T

    @classmethod
    def for_rate(cls, rate_hz: float) -> "Decimator | None":
        """The decimator for a rate. None if the rate is low enough, or implausibly high."""
        factor = math.ceil(rate_hz / MAX_RATE_HZ - 1e-3)
        return cls(factor) if 1 < factor <= _LARGEST_FACTOR else None

    def apply(self, blocks: Blocks, clips: list[tuple[float, float] | None]) -> Blocks:
        """Decimate. The filter would hide a clipped top, so such a block is marked overloaded."""
        held, first, end = np.empty((len(clips), 0)), 0, 0
        overloaded: set[int] = set()
        with closing(blocks):
            for block in blocks:
                if block.first_index != end:
                    held, first = held[:, :0], block.first_index
                end = block.end_index
                held = np.concatenate((held, block.samples), axis=1)
                skip = min(-first % self.factor, held.shape[1])
                held, first = held[:, skip:], first + skip
                overloaded.update(block.overloaded)
                frames = held.shape[1] // self.factor
                if (count := frames - _SPAN + 1) < 1:
                    continue
                for row, clip in enumerate(clips):
                    if clip and ((held[row] <= clip[0]) | (held[row] >= clip[1])).any():
                        overloaded.add(row)
                whole = held[:, : frames * self.factor].reshape(len(held), frames, self.factor)
                parts = whole @ self._phases
                samples = np.sum([parts[:, n : n + count, n] for n in range(_SPAN)], axis=0)
                yield Block(first // self.factor, samples, tuple(sorted(overloaded)))
                held, first = held[:, count * self.factor :], first + count * self.factor
                overloaded = set()
