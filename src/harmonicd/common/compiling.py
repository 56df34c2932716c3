"""Compiles inner loops, and keeps them in the user's cache folder."""

from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Final, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])
FILL_CACHE: Final = ContextVar[Callable[..., None] | None]("FILL_CACHE", default=None)
"""If set, it gets a function and a signature that the cache lacks, and may put them there."""


def compiled(function: Function, version: str = "", nogil: bool = True, **options: Any) -> Function:
    """Compile with numba's `options`. Each `version` has a separate cache."""
    dispatcher = numba.njit(function, nogil=nogil, no_cfunc_wrapper=True, **options)
    # numba's own folder lies inside the installation, where the files would outlive an uninstall.
    configured = numba.config.CACHE_DIR
    folder = (
        Path(configured) if configured else platformdirs.user_cache_path("harmonicd") / "kernels"
    )
    numba.config.CACHE_DIR = str(folder / version)
    # If no folder is writable, or numba's internals have changed, every start compiles.
    with suppress(Exception):
        from .kernel_cache import ForgivingCache

        dispatcher._cache = ForgivingCache(function, FILL_CACHE)
    numba.config.CACHE_DIR = configured
    return cast(Function, dispatcher)
