"""The resampler's inner loop, written in vector instructions.

Left to itself the compiler does not vectorise a sum of twenty products well. Here the filter's
coefficients are interpolated once for each point and stay in a register for up to six channels.
LLVM maps the vectors to whatever the processor has.
"""

from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiled import Floats, Indices, kernel

LANES: Final = 4

_VECTOR: Final = ir.VectorType(ir.DoubleType(), LANES)
_FUSED: Final = ("contract",)


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, order)


def _load(builder: Any, base: Any, offset: Any) -> Any:
    address = builder.bitcast(builder.gep(base, [offset]), _VECTOR.as_pointer())
    return builder.load(address, align=8)


def _add_lanes(builder: Any, vector: Any) -> Any:
    pair = builder.fadd(_shuffle(builder, vector, [0, 1]), _shuffle(builder, vector, [2, 3]))
    return builder.fadd(*(builder.extract_element(pair, ir.IntType(32)(lane)) for lane in (0, 1)))


def _emit_point(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    def data(which: int) -> Any:
        return context.make_array(signature.args[which])(context, builder, arguments[which]).data

    _, taps, phase, blend, _, starts, sample = arguments
    width = signature.args[5].count
    below = builder.gep(data(0), [builder.mul(phase, taps)])
    above = builder.gep(below, [taps])
    rows = [
        builder.gep(data(4), [builder.add(start, sample)])
        for start in cgutils.unpack_tuple(builder, starts, width)
    ]
    zero = ir.Constant(_VECTOR, [0.0] * LANES)
    blends = _shuffle(builder, builder.insert_element(zero, blend, ir.IntType(32)(0)), [0] * LANES)
    sums = [cgutils.alloca_once_value(builder, zero) for _ in rows]
    with cgutils.for_range_slice(builder, taps.type(0), taps, taps.type(LANES)) as (tap, _):
        low = _load(builder, below, tap)
        rise = builder.fsub(_load(builder, above, tap), low)
        weights = builder.fadd(low, builder.fmul(rise, blends, flags=_FUSED), flags=_FUSED)
        for row, total in zip(rows, sums, strict=True):
            product = builder.fmul(_load(builder, row, tap), weights, flags=_FUSED)
            builder.store(builder.fadd(builder.load(total), product, flags=_FUSED), total)
    values = [_add_lanes(builder, builder.load(total)) for total in sums]
    return context.make_tuple(builder, signature.return_type, values)


def _type_point(
    _context: Any, table: Any, taps: Any, phase: Any, blend: Any, flat: Any, starts: Any, at: Any
) -> Any:
    values = types.UniTuple(types.float64, starts.count)
    return values(table, taps, phase, blend, flat, starts, at), _emit_point


_point: Any = intrinsic(_type_point)


@kernel
def convolve(
    table: Floats,
    flat: Floats,
    starts: tuple[int, ...],
    positions: Floats,
    offset: float,
    out: Floats,
    rows: Indices,
) -> None:
    """out[rows[c], p] = the filter applied to flat[starts[c]:] at positions[p] + offset ≥ 0.

    Nothing is checked here: the caller sees to it that every tap lies inside `flat`.
    """
    phases, taps = table.shape[0] - 1, table.shape[1]
    for p in range(len(positions)):
        position = positions[p] + offset
        sample = int(position)
        scaled = (position - sample) * phases
        phase = int(scaled)
        values = _point(table, taps, phase, scaled - phase, flat, starts, sample)
        for c in range(len(starts)):
            out[types.uintp(rows[c]), p] = values[c]
