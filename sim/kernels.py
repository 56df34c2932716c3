"""How the simulator's inner loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import platformdirs

_Loop = TypeVar("_Loop", bound=Callable[..., None])


def compiled(loop: _Loop) -> _Loop:
    """Free of the GIL, and cached outside the package, where an uninstall would leave it behind."""
    configured = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = configured or platformdirs.user_cache_dir("harmonicd") + "/kernels"
        return cast(_Loop, numba.njit(loop, nogil=True, cache=True))
    except RuntimeError:
        # No folder is writable.
        return cast(_Loop, numba.njit(loop, nogil=True))
    finally:
        numba.config.CACHE_DIR = configured
