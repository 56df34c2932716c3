"""Limit tables, verdicts and reports."""

from .details import read_details
from .judge import Judge
from .limit_tables import class_limits, read_limits
from .plan import Plan
from .repeatability import compare_results
from .report.files import check_reports, write_reports
from .report.summary import standing, summarise
from .standards.standard import Outcome

__all__ = [
    "Judge",
    "Outcome",
    "Plan",
    "check_reports",
    "class_limits",
    "compare_results",
    "read_details",
    "read_limits",
    "standing",
    "summarise",
    "write_reports",
]
