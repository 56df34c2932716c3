"""Compiles inner loops, and keeps them in the user's cache folder."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, version: str = "", nogil: bool = True, **options: Any) -> Function:
    """Each `version` has a cache of its own. The options are numba's."""
    dispatcher = numba.njit(function, nogil=nogil, no_cfunc_wrapper=True, **options)
    # numba's own folder lies inside the installation, where the files would outlive an uninstall.
    given = numba.config.CACHE_DIR
    folder = Path(given) if given else platformdirs.user_cache_path("harmonicd") / "kernels"
    numba.config.CACHE_DIR = str(folder / version)
    # If no folder is writable, or numba has changed inside, every start compiles.
    with suppress(Exception):
        from .kernel_cache import ForgivingCache

        dispatcher._cache = ForgivingCache(function)
    numba.config.CACHE_DIR = given
    return cast(Function, dispatcher)


def compiled_part(function: Function, **options: Any) -> Function:
    """For compiled functions alone to call. It is kept as a part of theirs."""
    return cast(Function, register_jitable(no_cfunc_wrapper=True, **options)(function))
