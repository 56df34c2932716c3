"""Keeps compiled kernels on disk. This uses numba's internals, so `compiling` works without it."""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.runtime import _nrt_python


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


class _QuickToLoad(CompileResultCacheImpl):  # type: ignore[misc]
    """Stores a kernel so that loading it skips what only the compiler needs."""

    def reduce(self, result: Any) -> tuple[Any, ...]:
        (name, kind, (code, bitcode)), *fields, environments = super().reduce(result)
        module = result.library._get_module_for_linking()
        values = *module.functions, *module.global_variables
        symbols = {value.name for value in values if not value.is_declaration}
        # numba would parse the bitcode at each load, so it gets an empty module in its place.
        library = name, kind, (code, llvm.parse_assembly("").as_bitcode())
        # Loading an environment imports a module of the compiler, so leave out the empty ones.
        used = [environment for environment in environments if environment.consts]
        return symbols, bitcode, (library, *fields, used)

    def rebuild(self, context: Any, stored: tuple[Any, ...]) -> object:
        symbols, bitcode, payload = stored
        _link_runtime()
        context.codegen()._engine._defined_symbols.update(symbols)
        result = super().rebuild(context, payload)
        # The bitcode is needed only to compile another kernel that calls this one.
        result.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
        return result


class ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A cache whose failures only cost time: a kernel that fails to load or save is recompiled."""

    _impl_class = _QuickToLoad

    def __init__(
        self, function: Callable[..., Any], fill: ContextVar[Callable[..., None] | None]
    ) -> None:
        super().__init__(function)
        self._function, self._fill = function, fill
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: object, context: object) -> object:
        with suppress(Exception):
            # Skip numba's loading of its whole compiler, which takes a third of a second.
            if (loaded := self._load_overload(signature, context)) is not None:
                return loaded
        if not any(Path(self.cache_path).glob("*.nbi")):
            _announce_first_start()
        with suppress(Exception):
            if fill := self._fill.get():
                fill(self._function, signature)
                return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: object, result: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


@cache
def _link_runtime() -> None:
    """Let kernels find the C functions of numba's runtime. Each holds its own copy of the rest."""
    for name, address in _nrt_python.c_helpers.items():
        llvm.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


@cache
def _announce_first_start() -> None:
    logging.getLogger(__name__).warning(
        "Compiling for this machine, which can take half a minute. Later starts are quick."
    )
