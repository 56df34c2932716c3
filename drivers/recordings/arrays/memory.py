"""NumPy arrays as a table, so that they take the same path and options as a file."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from harmonicd.diagnostics import HarmonicdError, Setting
from harmonicd.dsp.setup import MAX_CHANNELS

from ...source import Block
from ..recording import InputOptions, Recording
from ..table import Blocks, Column, Floats, Table, Timing, block_samples


class MemoryTable(Table):
    """One array for each channel, all of the same length."""

    kind = "in memory"

    def __init__(self, arrays: Sequence[Floats], columns: list[Column]) -> None:
        super().__init__(Path("arrays"), on_disk=False)
        self._arrays: Final = arrays
        self.columns = columns

    def timing(self, wanted: Sequence[int]) -> Timing:
        if self.given_rate_hz is None:
            raise self.error("they have no rate; give ", Setting("sample_rate_hz"))
        return Timing(None)

    def blocks(self, wanted: Sequence[int]) -> Blocks:
        step = block_samples(8 * len(wanted))
        for first in range(self.needed_from, len(self._arrays[0]), step):
            rows = [self._arrays[column][first : first + step] for column in wanted]
            yield Block(first, np.array(rows, np.float64))


def open_arrays(
    voltage: ArrayLike | None, current: ArrayLike | None, options: InputOptions
) -> Recording:
    """A recording of samples in volts and amperes, each (samples,) or (samples, channels)."""
    voltages, currents = _split_channels(voltage, "voltage"), _split_channels(current, "current")
    if len({len(array) for array in voltages + currents}) != 1:
        raise HarmonicdError("pass voltage, current, or both with the same number of samples")
    columns = [Column(f"voltage {n + 1}", "V") for n in range(len(voltages))]
    columns += [Column(f"current {n + 1}", "A") for n in range(len(currents))]
    numbers = range(1, len(columns) + 1)
    options = replace(options, voltage=numbers[: len(voltages)], current=numbers[len(voltages) :])
    return Recording([MemoryTable(voltages + currents, columns)], options)


def _split_channels(values: ArrayLike | None, name: str) -> list[Floats]:
    if values is None:
        return []
    try:
        array = np.asanyarray(values)
    except ValueError:
        array = np.empty(())
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise HarmonicdError(f"{name} must be real numbers, (samples,) or (samples, channels)")
    if array.ndim == 2 and array.shape[1] > MAX_CHANNELS:
        raise HarmonicdError(
            f"{name} has the shape {array.shape}, which is more than {MAX_CHANNELS} channels; "
            "pass (samples, channels), perhaps by transposing it"
        )
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return [array] if array.ndim == 1 else list(array.T)
