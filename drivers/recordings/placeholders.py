"""Keeps values that only hold a place out of the measurement: fill values, and an unused tail."""

import re
from contextlib import closing
from dataclasses import replace
from typing import Final

import numpy as np

from harmonicd.diagnostics import Setting

from ..ranges import extremes
from ..source import Block
from .table import Blocks, Floats, Table

# Loggers write -9999 or the like for a missing sample. netCDF writes 9.97e36, and SCPI 9.91e37.
_NINES: Final = re.compile(r"-999|-?9{3}\.9+|-?9{4,}(?:\.9+)?")
_BELOW_ANY_FILL, _HUGE = 998.0, 9.9e36
_INTEGER_ENDS: Final = (-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1)
# Half a cycle. A voltage that a switch holds at zero, as a dimmer's, does not rest for longer.
_SHORTEST_TAIL_S: Final = 0.01
_LOOKS_AT_TAIL: Final = 256  # This many samples of a half cycle show its size.


def without_fill_values(blocks: Blocks, table: Table) -> Blocks:
    """Turn a fill value into NaN, where it lies far outside the channel's other samples."""
    from harmonicd.dsp.backlog import largest_size

    with closing(blocks):
        for block in blocks:
            if largest_size(block.samples.ravel("K")) <= _BELOW_ANY_FILL:
                yield block
                continue
            ends = (each.tolist() for each in extremes(block.samples))
            for row, *values in zip(block.samples, *ends, strict=True):
                for value in (value for value in values if abs(value) > _BELOW_ANY_FILL):
                    # Among whole numbers, an integer type's end is a converter's full scale.
                    is_end = value in _INTEGER_ENDS and (row % 1 > 0).any()
                    if is_end or _HUGE < abs(value) < np.inf or _NINES.fullmatch(f"{value:.7g}"):
                        filled = row == value
                        if not (np.abs(row[~filled]) > abs(value) / 2).any():
                            row[filled] = np.nan
                            table.note_damage(f"the value {value:.10g} marks a missing sample")
            yield block


def without_unused_tail(
    blocks: Blocks, table: Table, rate_hz: float, voltages: list[int]
) -> Blocks:
    """Leave out the end of a file that was made longer than its recording.

    There, every channel is missing or exactly zero. Zeros count only if one of the rows
    `voltages` breaks off into them, because a small current or a decay can be rounded to zero.
    """
    shortest = max(16, round(_SHORTEST_TAIL_S * rate_hz))
    stride = max(1, shortest // _LOOKS_AT_TAIL)
    held: list[Block] = []
    began, peak, last = False, 0.0, 0.0
    with closing(blocks):
        for block in blocks:
            if end := _end_of_signal(block.samples):
                yield from (replace(each, samples=each.samples.copy()) for each in held)
                looks = block.samples[:, end - 1 :: -stride][voltages, : shortest // stride]
                last = np.fmax.reduce(np.abs(looks), None, initial=0)
                # To save time, a block in the middle is represented by its last half cycle.
                is_middle = began and end == block.count
                rows = [[last]] if is_middle else (block.samples[row, :end] for row in voltages)
                peak = np.fmax.reduce([peak, *map(np.fmax.reduce, rows)])
                held, began = [], True
                yield (
                    block if end == block.count else replace(block, samples=block.samples[:, :end])
                )
            if (blank := block.samples[:, end:]).size:
                # A long tail must not fill the memory.
                if np.isnan(blank).all() or not blank.any():
                    blank = np.broadcast_to(blank[0, 0], blank.shape)
                held.append(Block(block.first_index + end, blank))
    count = sum(block.count for block in held)
    if began and count > shortest:
        zeros = any((block.samples == 0).any() for block in held)
        if not zeros or last > peak / 10:
            remedy = ("If the supply was off instead, measure them with ", Setting("to_s"), ".")
            table.note(
                "unused_tail",
                f"its last {count} samples ({count / rate_hz:.4g} s) are "
                f"{'exactly zero' if zeros else 'missing'} on every channel. They are taken as "
                "space that was never filled, and left out.",
                remedy if zeros else (),
                warn=zeros,
            )
            return
    yield from (replace(each, samples=each.samples.copy()) for each in held)


def _end_of_signal(samples: Floats) -> int:
    """The number of samples up to the last that is neither zero nor missing on some channel."""
    if (np.abs(samples[:, -1:]) > 0).any():
        return int(samples.shape[1])
    return int(np.flatnonzero((np.abs(samples) > 0).any(axis=0)).max(initial=-1)) + 1
