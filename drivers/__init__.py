"""Sources of samples: NI cards, streams, the simulated device and recordings."""

from typing import TYPE_CHECKING

from harmonicd.common.lazy_exports import lazy_exports

from .source import Block, SourceFault, SourceInfo

__all__ = ["Block", "SimulatedDevice", "SourceFault", "SourceInfo"]

if TYPE_CHECKING:
    from .simulated.device import SimulatedDevice
else:
    # Imported lazily: it loads the configuration's models, which reading a recording does not need.
    __getattr__ = lazy_exports(__name__, SimulatedDevice=".simulated.device")
