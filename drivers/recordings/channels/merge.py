"""Files that hold different channels of one capture, laid side by side."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Final

import numpy as np

from harmonicd.errors import HarmonicdError

from ...source import Block
from ..table import Blocks, Table, Timing, printable

_SAME_RATE: Final = 2e-6
_NOTABLE_DISCORD: Final = 2e-3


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
        lag_s = first.lag_s(timing)
        if lag_s is None:
            lag_s = 0.0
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
        # A power of 1000 is a unit of time that the file does not name.
        apart = math.log(rate_hz / first.rate_hz, 1000)
        if abs(rate_hz / first.rate_hz / 1000 ** round(apart) - 1) > _NOTABLE_DISCORD:
            note += ". Warning: --rate contradicts the file; if that is right, the results are not"
    return rate_hz, first.start_time_ns, lags_s, printable(note + ".")


def side_by_side(
    streams: Sequence[Blocks],
    rows: Sequence[Sequence[int]],
    on_surplus: Callable[[int], None] = lambda _: None,
) -> Blocks:
    """The samples that all the streams have, with each one's channels in its `rows`.

    At the end, `on_surplus` is given the number of each stream that has samples left.
    """
    with ExitStack() as stack:
        for stream in streams:
            stack.enter_context(closing(stream))
        if len(streams) == 1:
            yield from streams[0]
            return
        held = [Block(0, np.empty((0, 0)))] * len(streams)
        first = 0
        while _refill(streams, held, first):
            first = max(first, *(block.first_index for block in held))
            end = min(map(_end, held))
            if end <= first:
                continue
            samples = np.empty((sum(map(len, rows)), end - first))
            overloaded: list[int] = []
            for block, own in zip(held, rows, strict=True):
                samples[own, :] = block.samples[
                    :, first - block.first_index : end - block.first_index
                ]
                overloaded += [own[row] for row in block.overloaded]
            yield Block(first, samples, tuple(sorted(overloaded)))
            first = end
        for number, stream in enumerate(streams):
            if _end(held[number]) > first or next(stream, None) is not None:
                on_surplus(number)


def _end(block: Block) -> int:
    return block.first_index + int(block.samples.shape[1])


def _refill(streams: Sequence[Blocks], held: list[Block], index: int) -> bool:
    """Give each stream a block that reaches past `index`; False if one has ended."""
    for number, stream in enumerate(streams):
        while _end(held[number]) <= index:
            block = next(stream, None)
            if block is None:
                return False
            held[number] = block
    return True
