"""Sources of samples: NI cards, the simulated device and recordings."""

from .source import Block, Source, SourceFault, SourceInfo

__all__ = ["Block", "Source", "SourceFault", "SourceInfo"]
