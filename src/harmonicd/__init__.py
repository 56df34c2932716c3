"""An IEC 61000-4-7 harmonic analyser for NI DAQ cards and recordings."""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import HarmonicdError
from .version import __version__

__all__ = ["HarmonicdError", "__version__", "analyze", "judge", "measure"]

if TYPE_CHECKING:
    from .api.judging import judge
    from .api.results import measure
    from .measurement.arrays import analyze
else:
    _HOMES = {"analyze": ".measurement.arrays", "judge": ".api.judging", "measure": ".api.results"}

    def __getattr__(name: str) -> object:
        # These load NumPy and more, which a subscriber or `harmonicd status` must not wait for.
        if name in _HOMES:
            return getattr(import_module(_HOMES[name], __name__), name)
        raise AttributeError(f"module 'harmonicd' has no attribute {name!r}")
