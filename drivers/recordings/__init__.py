"""Recordings as a source: `formats` finds a file's reader, and `recording` scales its samples."""
