"""A bench's settings, and the TOML file that holds them."""

from .loading import load_settings
from .source_kinds import SourceKind, SourceSettings

__all__ = ["SourceKind", "SourceSettings", "load_settings"]
