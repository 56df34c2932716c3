"""Samples in, results out: no I/O, threads or clock."""

from .setup import MAX_CHANNELS, POINTS, Analysis, Channel, Setup

__all__ = ["MAX_CHANNELS", "POINTS", "Analysis", "Channel", "Setup"]
