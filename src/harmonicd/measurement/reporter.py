"""From a filled surface to the messages about it. Live and offline both go through here."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import Message
from harmonicd.dsp import Aggregator, Analyser, Frame, Setup

from .encoding import Encoder
from .fftw_wisdom import prepare


class Transformed(NamedTuple):
    """A window's lines, which outlast its surface."""

    frame: Frame
    time_ns: int | None
    lines: NDArray[np.complex128]


class Reporter:
    """Numbers the windows of one run. Making one plans the FFT and compiles every kernel."""

    def __init__(self, setup: Setup, run: str) -> None:
        prepare()
        self._analyser: Final = Analyser(setup)
        self._aggregator: Final = Aggregator(setup, self._analyser.layout)
        self._encoder: Final = Encoder(setup, self._analyser.layout, run)
        self._seq = 0

    def report(
        self,
        frame: Frame,
        surface: NDArray[np.float64],
        time_ns: int | None,
        spectrum: bool = False,
        waveform: bool = False,
    ) -> list[Message]:
        """The window, the heavy records asked for, and the aggregates that the window completes."""
        window = self.transform(frame, surface, time_ns)
        return self.describe(window, spectrum, surface if waveform else None)

    def transform(
        self, frame: Frame, surface: NDArray[np.float64], time_ns: int | None
    ) -> Transformed:
        """The first half of `report`, after which only a waveform needs the surface."""
        return Transformed(frame, time_ns, self._analyser.transform(frame, surface))

    def describe(
        self,
        window: Transformed,
        spectrum: bool = False,
        waveform: NDArray[np.float64] | None = None,
    ) -> list[Message]:
        """The second half of `report`. Give it each window once, in turn."""
        seq, encoder, time_ns = self._seq, self._encoder, window.time_ns
        self._seq += 1
        measurement = self._analyser.measure(window.frame, window.lines)
        messages = [encoder.window(measurement, seq, time_ns)]
        if waveform is not None:
            messages.append(encoder.waveform(measurement, waveform, seq, time_ns))
        if spectrum:
            messages.append(encoder.spectrum(measurement, seq, time_ns))
        messages += map(encoder.aggregate, self._aggregator.add(measurement, seq, time_ns))
        return messages

    def finish(self) -> list[Message]:
        """The aggregates that the end of the run cuts short."""
        return [self._encoder.aggregate(summary) for summary in self._aggregator.finish()]
