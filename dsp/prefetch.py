"""Asks the processor for memory before a kernel needs it.

A window is several megabytes, so each stage finds its input outside the core's own caches. Where
other programs compete for the shared cache, waiting for it takes longer than the arithmetic.
"""

from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LINE: Final = 8
"""The numbers in one line of the cache."""

_BYTES: Final = ir.IntType(8).as_pointer()
_INT: Final = ir.IntType(32)


def emit_prefetch(builder: Any, address: Any) -> None:
    """Only a hint: it reads nothing, and an address outside any array does no harm."""
    signature = ir.FunctionType(ir.VoidType(), [_BYTES, _INT, _INT, _INT])
    hint = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    reading, every_level, data = _INT(0), _INT(3), _INT(1)
    builder.call(hint, [builder.bitcast(address, _BYTES), reading, every_level, data])


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    emit_prefetch(builder, builder.gep(array.data, [arguments[1]]))
    return context.get_dummy_value()


def _type(_context: Any, array: Any, index: Any) -> Any:
    return types.none(array, index), _emit


prefetch: Any = intrinsic(_type)
"""prefetch(array, index), inside a kernel, for a contiguous array."""
