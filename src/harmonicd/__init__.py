"""An IEC 61000-4-7 harmonic analyser for NI DAQ cards and recordings."""

from .errors import HarmonicdError

__version__ = "0.1.0"
__all__ = ["HarmonicdError", "__version__"]
