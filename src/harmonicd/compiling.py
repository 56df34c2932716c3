"""Compiles inner loops, free of the GIL and cached in the user's cache folder."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """numba trusts its files, though a power cut can leave them empty, or zeros in machine code."""

    def save(self, key: object, data: object) -> None:
        # The key goes along, since two processes may give one file's number to two signatures.
        packed = self._dump((key, data))
        super().save(key, (zlib.crc32(packed), packed))

    def load(self, key: object) -> object:
        checksum, packed = super().load(key)
        own_key, data = pickle.loads(packed) if zlib.crc32(packed) == checksum else (None, None)
        return data if own_key == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """What cannot be loaded is compiled, and what cannot be saved is compiled again next time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


def compiled(function: Function, version: str = "", **options: Any) -> Function:
    """Each `version` has a cache of its own. The options are numba's."""
    dispatcher = numba.njit(function, nogil=True, **options)
    # numba's own folder lies inside the installation, where the files would outlive an uninstall.
    given = numba.config.CACHE_DIR
    folder = Path(given) if given else platformdirs.user_cache_path("harmonicd") / "kernels"
    numba.config.CACHE_DIR = str(folder / version)
    try:
        with suppress(RuntimeError, OSError):  # No folder is writable.
            dispatcher._cache = _ForgivingCache(function)
    finally:
        numba.config.CACHE_DIR = given
    return cast(Function, dispatcher)
