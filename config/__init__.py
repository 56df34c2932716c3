"""The configuration: its settings models, and the loading of the TOML file."""

from .loading import load_settings
from .source_kinds import SourceKind, SourceSettings

__all__ = ["SourceKind", "SourceSettings", "load_settings"]
