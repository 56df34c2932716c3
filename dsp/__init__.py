"""Samples in, results out: no I/O, threads or clock."""

from .aggregation import Aggregator, Summary
from .analyser import Analyser, Measurement
from .quantities import POWERS, SCALARS, SERIES, Layout, Quantities
from .setup import (
    MAX_CHANNELS,
    MAX_DELAY_S,
    MAX_ORDER,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    POINTS,
    Analysis,
    Channel,
    Setup,
)
from .synchroniser import Frame, Synchroniser
from .tracker import Cut
from .warm_up import warm_up

__all__ = [
    "MAX_CHANNELS",
    "MAX_DELAY_S",
    "MAX_ORDER",
    "MAX_RATE_HZ",
    "MIN_RATE_HZ",
    "POINTS",
    "POWERS",
    "SCALARS",
    "SERIES",
    "Aggregator",
    "Analyser",
    "Analysis",
    "Channel",
    "Cut",
    "Frame",
    "Layout",
    "Measurement",
    "Quantities",
    "Setup",
    "Summary",
    "Synchroniser",
    "warm_up",
]
