"""Recordings as a source: scope and logger text, LabVIEW, TDMS, COMTRADE, WAV, FLAC and .npy."""
