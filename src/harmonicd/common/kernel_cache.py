"""Keeps compiled kernels on disk. This uses numba's internals, so `compiling` works without it."""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Adds a checksum to numba's files, which a power cut can leave empty or partly zeroed."""

    def save(self, key: object, data: object) -> None:
        # Store the key too, since two processes may use one file number for two signatures.
        packed = self._dump((key, data))
        super().save(key, (zlib.crc32(packed), packed))

    def load(self, key: object) -> object:
        checksum, packed = super().load(key)
        stored_key, data = pickle.loads(packed) if zlib.crc32(packed) == checksum else (None, None)
        return data if stored_key == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose failures only cost time: a kernel that fails to load or save is recompiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: object, context: object) -> object:
        loaded = None
        with suppress(Exception):
            # Skip numba's loading of its whole compiler, which takes a third of a second.
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        if loaded is None and not any(Path(self.cache_path).glob("*.nbi")):
            _announce_first_start()
        return loaded

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


@cache
def _announce_first_start() -> None:
    logging.getLogger(__name__).warning(
        "Compiling for this machine, which can take half a minute. Later starts are quick."
    )
