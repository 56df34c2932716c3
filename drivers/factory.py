"""The source that a configuration names."""

from harmonicd.config import NiSource, Settings

from .ni import NiDevice
from .simulated.device import SimulatedDevice
from .source import Source


def make_source(settings: Settings) -> Source:
    """The card or the simulated device, not yet opened."""
    if isinstance(settings.source, NiSource):
        return NiDevice(settings.source, settings.channels)
    return SimulatedDevice(settings.source, settings.channels)
