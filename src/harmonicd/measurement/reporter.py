"""Turns the chains' results into messages, for the daemon and for recordings."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Final

from harmonicd.client import Message
from harmonicd.drivers.source import Block
from harmonicd.dsp.chain import EVERYTHING, Chain, MeterResult, Wanted
from harmonicd.dsp.circuits.chains import ChainResult, Chains
from harmonicd.dsp.compiled import Floats
from harmonicd.dsp.setup import Setup
from harmonicd.dsp.window.analyser import Measurement
from harmonicd.dsp.window.frame import Frame

from .encoding import Encoder, samples_message


class Reporter:
    """The chains of a bench and their encoders, for one run. The rest is as for `Chains`."""

    def __init__(
        self,
        setup: Setup,
        run: str,
        recording: bool = False,
        wanted: Wanted = EVERYTHING,
        only: str | None = None,
    ) -> None:
        self._run: Final = run
        self.chains: Final = Chains(setup, recording, wanted, only)
        self.encoders: Final = {
            chain: Encoder(chain.setup, chain.layout, run, name == self.chains.names[0])
            for name, chain in self.chains.all.items()
        }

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
