"""Raw capture, history and export. Light to import: Arrow and npTDMS load when they are used."""

from harmonicd.files import replacing, writing

from .capture.recorder import Capture
from .history.export import export_events, export_records, logged_span
from .history.logger import Logger
from .history.schema import Event
from .history.trend import Trend, read_trend
from .tables.output import TableOptions, open_results
from .times import parse_duration, parse_time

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
