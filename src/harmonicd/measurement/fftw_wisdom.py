"""Keeps FFTW's plans between runs, since measuring them takes about a second."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import platformdirs
import pyfftw

from harmonicd.errors import HarmonicdError
from harmonicd.files import write_whole


@contextmanager
def kept_plans() -> Iterator[None]:
    """For the plans that are made inside. A cache that is of no use only costs time."""
    path = platformdirs.user_cache_path("harmonicd") / "fftw-wisdom"
    with suppress(OSError):
        pyfftw.import_wisdom((path.read_bytes(), b"", b""))
    known = set(pyfftw.export_wisdom()[0].splitlines())
    yield
    wisdom = pyfftw.export_wisdom()[0]
    if set(wisdom.splitlines()) != known:
        with suppress(OSError, HarmonicdError):
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, wisdom)
