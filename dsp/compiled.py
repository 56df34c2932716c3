"""How kernels are compiled, and the arrays that they work on."""

import hashlib
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from harmonicd import quantities
from harmonicd.compiling import Function, compiled

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


@cache
def _version() -> str:
    """numba notices a change only in a kernel's own file, not in the constants that it imports."""
    sources = [*sorted(Path(__file__).parent.rglob("*.py")), Path(quantities.__file__)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile with sums free to be reordered. NaN and infinity keep their meaning."""
    fastmath = {"reassoc", "contract", "nsz"}
    return compiled(function, _version(), error_model="numpy", fastmath=fastmath)


def aligned_zeros(rows: int, columns: int) -> Floats:
    """A (rows, columns) array that starts on a cache line."""
    size = rows * columns
    spare = np.zeros(size + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size].reshape(rows, columns)
