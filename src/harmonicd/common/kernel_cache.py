"""Keeps compiled kernels on disk. It rests on numba's internals, so `compiling` can do without."""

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


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """What cannot be loaded is compiled, and what cannot be saved is compiled again next time."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: object, context: object) -> object:
        found = None
        with suppress(Exception):
            # numba would first load all that it needs to compile, which takes a third of a second.
            rtsys.initialize(context)
            found = self._load_overload(signature, context)
        if found is None and not any(Path(self.cache_path).glob("*.nbi")):
            _tell_of_first_start()
        return found

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


@cache
def _tell_of_first_start() -> None:
    logging.getLogger(__name__).warning(
        "Compiling for this machine, which can take half a minute. Later starts are quick."
    )
