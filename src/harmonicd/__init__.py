"""An IEC 61000-4-7 harmonic analyser for NI DAQ cards and recordings."""

from typing import TYPE_CHECKING

from .errors import HarmonicdError

__version__ = "0.1.0"
__all__ = ["HarmonicdError", "__version__", "analyze"]

if TYPE_CHECKING:
    from .measurement.arrays import analyze
else:

    def __getattr__(name: str) -> object:
        # The measurement loads numba, which a subscriber or `harmonicd status` must not wait for.
        if name == "analyze":
            from .measurement.arrays import analyze

            return analyze
        raise AttributeError(f"module 'harmonicd' has no attribute {name!r}")
