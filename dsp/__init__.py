"""Samples in, results out: no I/O, threads or clock."""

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
from .sync.synchroniser import Synchroniser
from .sync.tracker import Cut
from .warm_up import warm_up
from .window.aggregation import Aggregator, Summary
from .window.analyser import Analyser, Measurement
from .window.frame import Frame
from .window.layout import POWERS, SCALARS, SERIES, Layout, Quantities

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
