"""Finds the sensors' gain, delay and offset from a known signal."""
