"""Files that hold different channels of one capture, laid side by side."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Final

import numpy as np

from harmonicd.errors import HarmonicdError

from ..source import Block
from .table import Blocks, Table, Timing, printable

_SAME_RATE: Final = 2e-6


def common_timing(
    timings: Mapping[Table, Timing], given_rate_hz: float | None
) -> tuple[float, int | None, dict[Table, float], str]:
    """The rate, the start time, how much later each file's samples were taken, and a note."""
    (lead, first), *others = timings.items()
    rate_hz = given_rate_hz or first.rate_hz
    for table, timing in timings.items():
        if not given_rate_hz and not timing.rate_hz:
            raise table.refuse(
                f"{timing.origin or 'it gives no sample rate'}; add --rate, in samples a second"
            )
    assert rate_hz is not None
    lags_s = {lead: 0.0}
    for table, timing in others:
        both = printable(f"{lead.path} and {table.path}")
        if (
            first.rate_hz
            and timing.rate_hz
            and abs(timing.rate_hz / first.rate_hz - 1) > _SAME_RATE
        ):
            raise HarmonicdError(
                f"{both} have different sample rates, {first.rate_hz:.9g} and "
                f"{timing.rate_hz:.9g} S/s; analyse them one at a time"
            )
        lag_s = 0.0
        if first.start_time_ns is not None and timing.start_time_ns is not None:
            lag_s = (timing.start_time_ns - first.start_time_ns) / 1e9
        elif first.offset_s is not None and timing.offset_s is not None:
            lag_s = timing.offset_s - first.offset_s
        else:
            table.note(f"it is taken to start at the same instant as {lead.path.name}.")
        if abs(lag_s) * rate_hz > 1.001:
            raise HarmonicdError(
                f"{both} start {abs(lag_s):.6g} s apart, so they are not channels of one "
                "capture; analyse them one at a time"
            )
        lags_s[table] = lag_s
    note = f"Sample rate {rate_hz:.9g} S/s, from {'--rate' if given_rate_hz else first.origin}"
    if given_rate_hz and first.rate_hz and abs(first.rate_hz / rate_hz - 1) > 1e-9:
        note += f", in place of {first.rate_hz:.9g} S/s from {first.origin}"
    return rate_hz, first.start_time_ns, lags_s, printable(note + ".")


def side_by_side(
    wanted: Mapping[Table, Sequence[int]], rows: Mapping[Table, Sequence[int]]
) -> Blocks:
    """The samples that all the files have, with each file's columns in its `rows`."""
    tables = list(wanted)
    if len(tables) == 1:
        yield from tables[0].blocks(wanted[tables[0]])
        return
    height = sum(map(len, rows.values()))
    with ExitStack() as stack:
        streams = {t: stack.enter_context(closing(t.blocks(wanted[t]))) for t in tables}
        held: dict[Table, Block] = {}
        first = 0
        while True:
            for table, stream in streams.items():
                while table not in held or _end(held[table]) <= first:
                    block = next(stream, None)
                    if block is None:
                        _note_rest(table, streams, held, first)
                        return
                    held[table] = block
            first = max(first, *(block.first_index for block in held.values()))
            end = min(map(_end, held.values()))
            if end <= first:
                continue
            samples = np.empty((height, end - first))
            overloaded: list[int] = []
            for table, block in held.items():
                part = slice(first - block.first_index, end - block.first_index)
                samples[rows[table], :] = block.samples[:, part]
                overloaded += [rows[table][row] for row in block.overloaded]
            yield Block(first, samples, tuple(sorted(overloaded)))
            first = end


def _end(block: Block) -> int:
    return block.first_index + int(block.samples.shape[1])


def _note_rest(
    ended: Table, streams: Mapping[Table, Blocks], held: Mapping[Table, Block], index: int
) -> None:
    for table, stream in streams.items():
        if (table in held and _end(held[table]) > index) or next(stream, None) is not None:
            table.note(f"it is longer than {ended.path.name}; only {index} samples are used.")
