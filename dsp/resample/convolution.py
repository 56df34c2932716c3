"""The resampler's inner loop, written in vector instructions.

Left to itself the compiler does not vectorise a sum of twenty products well. Here the filter's
coefficients are interpolated once for each point and stay in a register for up to six channels,
and two neighbouring points share the adding up of their lanes. LLVM maps the vectors to whatever
the processor has.
"""

from typing import Any, Final

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..compiled import Floats, kernel
from ..prefetch import emit_prefetch

LANES: Final = 4

# Points are located this many at a time, in a loop of their own, which the compiler vectorises.
_RUN: Final = 256
# Samples and points are asked for this far ahead of their use.
_AHEAD: Final = 128
_VECTOR: Final = ir.VectorType(ir.DoubleType(), LANES)
_ZERO: Final = ir.Constant(_VECTOR, [0.0] * LANES)
_FUSED: Final = ("contract",)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(first, second, order)


def _load(builder: Any, base: Any, offset: Any) -> Any:
    address = builder.bitcast(builder.gep(base, [offset]), _VECTOR.as_pointer())
    return builder.load(address, align=8)


def _add_lanes(builder: Any, first: Any, second: Any) -> Any:
    """The sum of each vector's lanes, side by side."""
    both = builder.fadd(
        *(_shuffle(builder, first, second, [k, k + 4, k + 2, k + 6]) for k in (0, 1))
    )
    return builder.fadd(*(_shuffle(builder, both, both, [k, k + 1]) for k in (0, 2)))


def _emit_sums(builder: Any, below: Any, taps: Any, blend: Any, rows: list[Any]) -> list[Any]:
    """One point of each row, as vectors whose lanes are still to be added."""
    above = builder.gep(below, [taps])
    blend = builder.insert_element(_ZERO, blend, ir.IntType(32)(0))
    blends = _shuffle(builder, blend, blend, [0] * LANES)
    sums = [cgutils.alloca_once_value(builder, _ZERO) for _ in rows]
    with cgutils.for_range_slice(builder, taps.type(0), taps, taps.type(LANES)) as (tap, _):
        low = _load(builder, below, tap)
        rise = builder.fsub(_load(builder, above, tap), low)
        weights = builder.fadd(low, builder.fmul(rise, blends, flags=_FUSED), flags=_FUSED)
        for row, total in zip(rows, sums, strict=True):
            product = builder.fmul(_load(builder, row, tap), weights, flags=_FUSED)
            builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
    return [builder.load(total) for total in sums]


def _emit_pair(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def address(which: int, *offsets: Any) -> Any:
        pointer = context.make_array(signature.args[which])(context, builder, arguments[which]).data
        for offset in offsets:
            pointer = builder.gep(pointer, [offset])
        return pointer

    taps, point = arguments[1], arguments[-1]
    starts, targets = (cgutils.unpack_tuple(builder, arguments[which]) for which in (3, 5))
    sums = []
    for at in (point, builder.add(point, point.type(1))):
        sample, coefficient, blend = (builder.load(address(which, at)) for which in (6, 7, 8))
        rows = [address(2, start, sample) for start in starts]
        sums.append(_emit_sums(builder, address(0, coefficient), taps, blend, rows))
    for row in rows:
        emit_prefetch(builder, builder.gep(row, [point.type(_AHEAD)]))
    for target in targets:
        emit_prefetch(builder, address(4, target, point, point.type(_AHEAD)))
    for target, first, second in zip(targets, *sums, strict=True):
        pair = _add_lanes(builder, first, second)
        builder.store(pair, builder.bitcast(address(4, target, point), pair.type.as_pointer()), 8)
    return context.get_dummy_value()


def _type_pair(
    _context: Any,
    table: Any,
    taps: Any,
    flat: Any,
    starts: Any,
    out: Any,
    targets: Any,
    samples: Any,
    coefficients: Any,
    blends: Any,
    point: Any,
) -> Any:
    given = (table, taps, flat, starts, out, targets, samples, coefficients, blends, point)
    return types.none(*given), _emit_pair


_pair: Any = intrinsic(_type_pair)


@kernel
def convolve(
    table: Floats,
    flat: Floats,
    starts: tuple[int, ...],
    positions: Floats,
    offset: float,
    out: Floats,
    targets: tuple[int, ...],
) -> None:
    """out[targets[c] + p] = the filter applied to flat[starts[c]:] at positions[p] + offset ≥ 0.

    Nothing is checked here: the caller sees to it that every tap lies inside `flat`, and that
    there are at least two positions.
    """
    phases, taps = table.shape[0] - 1, table.shape[1]
    samples, coefficients, blends = np.empty(_RUN, np.intp), np.empty(_RUN, np.intp), np.empty(_RUN)
    for first in range(0, len(positions), _RUN):
        # A last point without a partner is paired with the one before it.
        first = min(first, len(positions) - 2)
        run, into = positions[first : first + _RUN], out[first:]
        for p in range(len(run)):
            position = run[p] + offset
            sample = np.int32(position)
            scaled = (position - sample) * phases
            phase = np.int32(scaled)
            samples[p], coefficients[p], blends[p] = sample, phase * taps, scaled - phase
        for p in range(0, len(run), 2):
            point = min(p, len(run) - 2)
            _pair(table, taps, flat, starts, into, targets, samples, coefficients, blends, point)
