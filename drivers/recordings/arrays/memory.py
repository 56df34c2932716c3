"""NumPy arrays as a table, so that they take the same path and options as a file."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike

from harmonicd.diagnostics import HarmonicdError, Setting
from harmonicd.dsp.backlog import copy_in
from harmonicd.dsp.setup import MAX_CHANNELS
from harmonicd.quantities import CHANNEL_UNITS

from ...source import Block
from ..channels.bench import Bench
from ..channels.names import SETTING_OF
from ..recording import InputOptions, Recording
from ..table import Blocks, Column, Floats, Table, Timing, block_samples

_SPOT_CHECKS: Final = 4096  # Of each array. To copy or check all would take as long as to measure.


class MemoryTable(Table):
    """Arrays of (samples, channels), all of the same length. The user's arrays are not copied."""

    kind = "in memory"

    def __init__(self, arrays: Sequence[Floats], columns: list[Column]) -> None:
        super().__init__(Path("arrays"), on_disk=False)
        self._arrays: Final = arrays
        self._spots: Final = self._spot_values()
        self.columns = columns

    def _spot_values(self) -> list[bytes]:
        length = len(self._arrays[0])
        places = np.linspace(0, length - 1, min(length, _SPOT_CHECKS)).astype(np.intp)
        return [array[places].tobytes() for array in self._arrays]

    def timing(self, wanted: Sequence[int]) -> Timing:
        if self.given_rate_hz is None:
            raise self.error("they have no rate; give ", Setting("sample_rate_hz"))
        return Timing(None)

    def blocks(self, wanted: Sequence[int]) -> Blocks:
        if self._spot_values() != self._spots:
            raise HarmonicdError(
                "the arrays have changed since they were measured, and this result needs their "
                "samples again; pass copies of arrays that you reuse"
            )
        length, width = len(self._arrays[0]), len(self.columns)
        step, tops = block_samples(8 * width), [0, *accumulate(a.shape[1] for a in self._arrays)]
        for first in range(self.needed_from, length, step):
            rows = np.empty((width, min(step, length - first)))
            for array, top in zip(self._arrays, tops, strict=False):
                copy_in(array[first : first + step].T, rows[top : top + array.shape[1]], 0)
            yield Block(first, rows if [*wanted] == [*range(width)] else rows[[*wanted]])


def open_arrays(arrays: Mapping[str, ArrayLike], options: InputOptions, bench: Bench) -> Recording:
    """A recording of samples in V, A, N·m and rpm, each (samples,) or (samples, channels).

    The keys of `arrays` are the settings' names, such as "voltage" and "shaft_speed".
    """
    held: list[Floats] = []
    columns: list[Column] = []
    chosen: dict[str, Any] = {}
    for quantity, name in SETTING_OF.items():
        count = (own := _as_columns(arrays.get(name), name)).shape[1]
        chosen[name] = range(len(columns) + 1, len(columns) + count + 1)
        columns += [Column(f"{quantity} {n + 1}", CHANNEL_UNITS[quantity]) for n in range(count)]
        held += [own] if count else []
    if len({len(array) for array in held}) != 1:
        on_shaft = chosen["torque"] or chosen["shaft_speed"]
        given = "all arrays" if on_shaft else "voltage, current, or both"
        raise HarmonicdError(f"pass {given} with the same number of samples")
    return Recording([MemoryTable(held, columns)], replace(options, **chosen), bench)


def _as_columns(values: ArrayLike | None, name: str) -> Floats:
    if values is None:
        return np.empty((0, 0))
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
    return np.asarray(array[:, None] if array.ndim == 1 else array)
