"""The source that a configuration names, and the two kinds that come with harmonicd."""

from typing import Final, cast

from harmonicd.config import NiSource, Settings, SimulatedSource, SourceKind
from harmonicd.config.source_kinds import load_kind

from .ni import NiDevice
from .simulated.device import SimulatedDevice
from .source import Source

NI: Final = SourceKind(NiSource, NiDevice)
SIMULATED: Final = SourceKind(SimulatedSource, SimulatedDevice)


def make_source(settings: Settings) -> Source:
    """The device, not yet opened."""
    return cast(Source, load_kind(settings.source.kind).create(settings.source, settings.channels))
