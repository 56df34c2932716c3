"""Finds the sample rate and the gaps from a file's times, and resamples where needed."""
