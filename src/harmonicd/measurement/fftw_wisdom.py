"""Keeps FFTW's plans between runs, since measuring them takes about a second."""

import contextlib
from functools import cache

import platformdirs
import pyfftw

from harmonicd.dsp import warm_up
from harmonicd.errors import HarmonicdError
from harmonicd.files import replacing


@cache
def prepare() -> None:
    """Plan the transform and compile the kernels. A cache that is of no use only costs time."""
    path = platformdirs.user_cache_path("harmonicd") / "fftw-wisdom"
    with contextlib.suppress(OSError):
        pyfftw.import_wisdom((path.read_bytes(), b"", b""))
    known = set(pyfftw.export_wisdom()[0].splitlines())
    warm_up()
    wisdom = pyfftw.export_wisdom()[0]
    if set(wisdom.splitlines()) != known:
        with contextlib.suppress(OSError, HarmonicdError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(wisdom)
