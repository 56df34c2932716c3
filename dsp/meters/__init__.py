"""Measurements on the stream that are not windows."""
