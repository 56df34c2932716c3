"""A bench's settings, and the TOML file that holds them."""

from .channels import ChannelSettings
from .endpoints import EndpointSettings
from .loading import load_settings
from .settings import Settings
from .sources import NiSource, SimulatedSource

__all__ = [
    "ChannelSettings",
    "EndpointSettings",
    "NiSource",
    "Settings",
    "SimulatedSource",
    "load_settings",
]
