"""Flags and helpers of the commands."""
