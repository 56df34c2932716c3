"""Replays a recording in real time, as a card would deliver it."""

import time
from collections.abc import Iterator
from typing import Final

from harmonicd.drivers.source import Block, Source, SourceInfo

_BLOCK_S: Final = 0.05


class Paced:
    """Wraps a source, and delivers short blocks, each at the time of its last sample.

    A gap in the recording takes no time, since it may be hours long.
    """

    def __init__(self, source: Source) -> None:
        self._source: Final = source
        self._rate_hz = 1.0
        self._blocks: Iterator[Block] = iter(())

    def open(self) -> SourceInfo:
        info = self._source.open()
        self._rate_hz = info.sample_rate_hz
        return info

    def start(self) -> None:
        self._source.start()
        self._blocks = self._pace(time.monotonic())

    def read(self) -> Block | None:
        return next(self._blocks, None)

    def close(self) -> None:
        self._source.close()

    def _pace(self, started_s: float) -> Iterator[Block]:
        length = max(1, round(_BLOCK_S * self._rate_hz))
        played = 0
        while (block := self._source.read()) is not None:
            for at in range(0, block.count, length):
                samples = block.samples[:, at : at + length]
                played += samples.shape[1]
                time.sleep(max(0.0, started_s + played / self._rate_hz - time.monotonic()))
                yield Block(block.first_index + at, samples, block.overloaded)
