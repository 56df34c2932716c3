"""A faster import of pyFFTW, which saves a command a quarter of a second."""

import importlib
import sys
from typing import Any, cast


def load_fftw() -> None:
    """Import pyFFTW without its SciPy interface, which is unused and would load much of SciPy."""
    if "scipy.fftpack" not in sys.modules:
        sys.modules["scipy.fftpack"] = cast(Any, None)
        try:
            importlib.import_module("pyfftw")
        finally:
            del sys.modules["scipy.fftpack"]
