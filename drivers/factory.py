"""Creates the source that a configuration names. Also registers the NI and simulated kinds."""

from typing import Final, cast

from harmonicd.config import SourceKind
from harmonicd.config.settings import Settings
from harmonicd.config.source_kinds import load_kind
from harmonicd.config.sources import NiSource, SimulatedSource

from .line_voltages import LineVoltages
from .ni.device import NiDevice
from .simulated.device import SimulatedDevice
from .source import Source

NI: Final = SourceKind(NiSource, NiDevice)
SIMULATED: Final = SourceKind(SimulatedSource, SimulatedDevice)


def make_source(settings: Settings) -> Source:
    """Create the source, without opening it."""
    channels = settings.channels
    device = cast(Source, load_kind(settings.source.kind).create(settings.source, channels))
    return LineVoltages(device, channels) if any(channel.minus for channel in channels) else device
