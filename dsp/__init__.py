"""Samples in, results out: no I/O, threads or clock."""

from typing import TYPE_CHECKING

from harmonicd.lazy import lazy_exports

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

if TYPE_CHECKING:
    from .sync.synchroniser import Synchroniser
    from .sync.tracker import Cut
    from .warming import warm_up
    from .window.aggregation import Aggregator, Summary
    from .window.analyser import Analyser, Measurement
    from .window.frame import Frame
    from .window.layout import POWERS, SCALARS, SERIES, Layout, Quantities
else:
    # These load numba, which a reader of records has no use for.
    __getattr__ = lazy_exports(
        __name__,
        Synchroniser=".sync.synchroniser",
        Cut=".sync.tracker",
        warm_up=".warming",
        Aggregator=".window.aggregation",
        Summary=".window.aggregation",
        Analyser=".window.analyser",
        Measurement=".window.analyser",
        Frame=".window.frame",
        POWERS=".window.layout",
        SCALARS=".window.layout",
        SERIES=".window.layout",
        Layout=".window.layout",
        Quantities=".window.layout",
    )
