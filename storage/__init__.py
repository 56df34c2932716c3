"""Raw capture, history and export. Light to import: Arrow and npTDMS load when they are used."""

from .output import open_results, replacing
from .schema import Event
from .times import parse_duration, parse_time
from .trend import Series, Trend, read_trend

__all__ = [
    "Event",
    "Series",
    "Trend",
    "open_results",
    "parse_duration",
    "parse_time",
    "read_trend",
    "replacing",
]
