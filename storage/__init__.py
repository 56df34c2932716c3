"""Raw capture, history and export. Light to import: Arrow and npTDMS load when they are used."""

from .capture import Capture
from .export import export_events, export_records, logged_span
from .logger import Logger
from .output import TableOptions, open_results, replacing, writing
from .schema import Event
from .times import parse_duration, parse_time
from .trend import Trend, read_trend

__all__ = [
    "Capture",
    "Event",
    "Logger",
    "TableOptions",
    "Trend",
    "export_events",
    "export_records",
    "logged_span",
    "open_results",
    "parse_duration",
    "parse_time",
    "read_trend",
    "replacing",
    "writing",
]
