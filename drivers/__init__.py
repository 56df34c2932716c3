"""Sources of samples: NI cards, the simulated device and recordings."""

from typing import TYPE_CHECKING

from harmonicd.lazy import lazy_exports

from .recordings import InputOptions, Recording, list_channels, open_recording
from .source import Block, Source, SourceFault, SourceInfo

__all__ = [
    "Block",
    "InputOptions",
    "NiDevice",
    "Recording",
    "SimulatedDevice",
    "Source",
    "SourceFault",
    "SourceInfo",
    "list_channels",
    "list_devices",
    "make_source",
    "open_recording",
]

if TYPE_CHECKING:
    from .factory import make_source
    from .ni import NiDevice, list_devices
    from .simulated.device import SimulatedDevice
else:
    # These load the configuration's models, which a recording must not wait for.
    __getattr__ = lazy_exports(
        __name__,
        make_source=".factory",
        ni=".ni",
        NiDevice=".ni",
        list_devices=".ni",
        SimulatedDevice=".simulated.device",
    )
