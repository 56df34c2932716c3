"""Sources of samples: NI cards, the simulated device and recordings."""

from .factory import make_source
from .ni import NiDevice, list_devices
from .recordings import InputOptions, Recording, list_channels, open_recording
from .simulated.device import SimulatedDevice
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
