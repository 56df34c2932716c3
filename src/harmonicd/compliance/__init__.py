"""Limit tables, verdicts and reports."""
