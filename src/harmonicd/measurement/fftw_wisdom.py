"""Keeps FFTW's plans between runs, since measuring them takes about a second."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs
import pyfftw

from harmonicd.common.atomic_files import write_whole
from harmonicd.diagnostics import HarmonicdError


@cache
def _load(path: Path) -> set[bytes]:
    """Import the saved plans once. Returns their lines, and the caller adds those it saves."""
    with suppress(OSError):
        pyfftw.import_wisdom((path.read_bytes(), b"", b""))
    return set(pyfftw.export_wisdom()[0].splitlines())


@contextmanager
def kept_plans() -> Iterator[None]:
    """Load the saved plans, and save those made in the context. A bad cache only costs time."""
    path = platformdirs.user_cache_path("harmonicd") / "fftw-wisdom"
    known = _load(path)
    yield
    wisdom = pyfftw.export_wisdom()[0]
    if new := set(wisdom.splitlines()) - known:
        known |= new
        with suppress(OSError, HarmonicdError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, wisdom)
