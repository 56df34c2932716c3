"""Compiles inner loops, free of the GIL and cached in the user's cache folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, version: str = "", **options: Any) -> Function:
    """Each `version` has a cache of its own. The options are numba's."""
    # numba reads its cache folder as it decorates. By default that lies inside the
    # installation, where the files would outlive an uninstall.
    given = numba.config.CACHE_DIR
    folder = Path(given) if given else platformdirs.user_cache_path("harmonicd") / "kernels"
    numba.config.CACHE_DIR = str(folder / version)
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True, **options))
    except RuntimeError:  # No folder is writable.
        return cast(Function, numba.njit(function, nogil=True, **options))
    finally:
        numba.config.CACHE_DIR = given
