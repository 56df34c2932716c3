"""Recordings as a source: scope and logger text, LabVIEW, TDMS, COMTRADE, WAV, FLAC and .npy."""

from .recording import InputOptions, Recording, list_channels, open_recording

__all__ = ["InputOptions", "Recording", "list_channels", "open_recording"]
