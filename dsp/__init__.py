"""Samples in, results out: no I/O, threads or clock."""

from .aggregation import Aggregator, Summary
from .analyser import Analyser, Measurement
from .quantities import POWERS, SCALARS, SERIES, Layout, Quantities
from .setup import MAX_CHANNELS, POINTS, Analysis, Channel, Setup
from .synchroniser import Frame, Synchroniser
from .warm_up import warm_up

__all__ = [
    "MAX_CHANNELS",
    "POINTS",
    "POWERS",
    "SCALARS",
    "SERIES",
    "Aggregator",
    "Analyser",
    "Analysis",
    "Channel",
    "Frame",
    "Layout",
    "Measurement",
    "Quantities",
    "Setup",
    "Summary",
    "Synchroniser",
    "warm_up",
]
