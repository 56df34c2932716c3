"""How kernels are compiled: without the GIL, vectorised, and cached in the user's cache folder."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Function = TypeVar("_Function", bound=Callable[..., Any])


@cache
def _version() -> str:
    """numba notices a change only in a kernel's own file, not in the constants that it imports."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def kernel(function: _Function) -> _Function:
    """Compile with sums free to be reordered. NaN and infinity keep their meaning."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    # numba reads its cache folder as it decorates. By default that lies inside the
    # installation, where the files would outlive an uninstall.
    given = numba.config.CACHE_DIR
    folder = Path(given) if given else platformdirs.user_cache_path("harmonicd") / "kernels"
    numba.config.CACHE_DIR = str(folder / _version())
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(_Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = given


def aligned_zeros(rows: int, columns: int) -> Floats:
    """A (rows, columns) array that starts on a cache line."""
    size = rows * columns
    spare = np.zeros(size + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size].reshape(rows, columns)
