"""Samples in, results out: no I/O, threads or clock."""
