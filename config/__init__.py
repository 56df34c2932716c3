"""A bench's settings, and the TOML file that holds them."""

from .channels import ChannelSettings
from .endpoints import Endpoints
from .loading import load_settings
from .settings import Settings
from .source_kinds import SourceKind, SourceSettings
from .sources import NiSource, SimulatedSource
from .templates import examples

__all__ = [
    "ChannelSettings",
    "Endpoints",
    "NiSource",
    "Settings",
    "SimulatedSource",
    "SourceKind",
    "SourceSettings",
    "examples",
    "load_settings",
]
