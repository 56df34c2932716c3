"""The source that a configuration names, and the two kinds that come with harmonicd."""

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
    """The device, not yet opened."""
    channels = settings.channels
    device = cast(Source, load_kind(settings.source.kind).create(settings.source, channels))
    return LineVoltages(device, channels) if any(each.minus for each in channels) else device
