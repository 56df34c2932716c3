"""The resampler's inner loop: a fast kernel, and a plain one in case that fails to compile."""

import logging
from collections.abc import Callable
from typing import Any, Final

import numpy as np

from ..compiled import Floats, inner, kernel

_log = logging.getLogger(__name__)

# Points are located this many at a time, in a loop of their own, which the compiler vectorises.
_RUN: Final = 256

try:
    from .vector_sums import sum_pair
except Exception:  # A later numba may raise anything. `_quick` then fails to compile.
    sum_pair = None


@inner
def _locate(position: float, table: Floats) -> tuple[Any, Any, float]:
    """The first sample, the first coefficient, and how far to blend in the table's next row."""
    sample = np.int32(position)
    scaled = (position - sample) * (len(table) - 1)
    return sample, np.int32(scaled) * table.shape[1], scaled - np.int32(scaled)


@kernel
def _plain(
    table: Floats,
    flat: Floats,
    starts: tuple[int, ...],
    positions: Floats,
    offset: float,
    out: Floats,
    targets: tuple[int, ...],
) -> None:
    taps, coefficients = table.shape[1], table.ravel()
    weights = np.empty(taps)
    for p in range(len(positions)):
        sample, first, blend = _locate(positions[p] + offset, table)
        for tap in range(taps):
            low = coefficients[np.uintp(first + tap)]
            weights[tap] = low + blend * (coefficients[np.uintp(first + taps + tap)] - low)
        for c in range(len(starts)):
            total = 0.0
            for tap in range(taps):
                total += flat[np.uintp(starts[c] + sample + tap)] * weights[tap]
            out[targets[c] + p] = total


@kernel
def _quick(
    table: Floats,
    flat: Floats,
    starts: tuple[int, ...],
    positions: Floats,
    offset: float,
    out: Floats,
    targets: tuple[int, ...],
) -> None:
    samples, firsts, blends = np.empty(_RUN, np.intp), np.empty(_RUN, np.intp), np.empty(_RUN)
    taps = table.shape[1]
    for first in range(0, len(positions), _RUN):
        # A last point without a partner is paired with the one before it.
        first = min(first, len(positions) - 2)
        run, into = positions[first : first + _RUN], out[first:]
        for p in range(len(run)):
            samples[p], firsts[p], blends[p] = _locate(run[p] + offset, table)
        for p in range(0, len(run), 2):
            point = min(p, len(run) - 2)
            sum_pair(table, taps, flat, starts, into, targets, samples, firsts, blends, point)


_chosen: Callable[..., None] = _quick


def convolve(*arguments: Any) -> None:
    """Set each out[targets[c] + p] to the filter at positions[p] + offset ≥ 0 in flat[starts[c]:].

    The arguments are those of `_plain`. Every tap must lie in `flat`. Give two positions or more.
    """
    global _chosen
    tried = _chosen  # Another thread may change it.
    try:
        tried(*arguments)
    except Exception as error:  # Only compiling can fail: the kernels check nothing.
        if tried is _plain:
            raise
        _log.warning(
            "This numba cannot compile the quick resampler (%s), so the plain one is used: "
            "the same results, more slowly. Upgrade harmonicd, or install the numba that its "
            "constraints.txt names.",
            type(error).__name__,
        )
        _chosen = _plain
        _plain(*arguments)
