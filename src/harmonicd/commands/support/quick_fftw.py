"""Spares a command a quarter of a second of imports."""

import importlib
import sys
from typing import Any, cast


def load_fftw() -> None:
    """pyFFTW would load much of SciPy, for an interface that harmonicd does not use."""
    if "scipy.fftpack" not in sys.modules:
        sys.modules["scipy.fftpack"] = cast(Any, None)
        try:
            importlib.import_module("pyfftw")
        finally:
            del sys.modules["scipy.fftpack"]
