"""Arrays in memory as a table, so that they take all the options that a file does."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from ...source import Block
from ..table import Blocks, Column, Table, Timing, block_samples


class MemoryTable(Table):
    kind = "in memory"

    def __init__(self, voltages: list[NDArray[Any]], currents: list[NDArray[Any]]) -> None:
        super().__init__(Path("arrays"), on_disk=False)
        self._rows: Final = voltages + currents
        self.columns = [
            Column(f"{name} {number + 1}", unit)
            for name, unit, rows in (("voltage", "V", voltages), ("current", "A", currents))
            for number in range(len(rows))
        ]

    def timing(self, wanted: Sequence[int], given_rate_hz: float | None) -> Timing:
        if given_rate_hz is None:
            raise self.refuse("they have no rate; give sample_rate_hz")
        return Timing(None)

    def blocks(self, wanted: Sequence[int]) -> Blocks:
        step = block_samples(8 * len(wanted))
        for first in range(self.needed_from, len(self._rows[0]), step):
            rows = [self._rows[column][first : first + step] for column in wanted]
            yield Block(first, np.array(rows, np.float64))
