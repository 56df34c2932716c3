"""Limit tables, verdicts and reports."""

from .limit_tables import class_limits

__all__ = ["class_limits"]
