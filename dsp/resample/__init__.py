"""Resamples each window to 32768 points."""
