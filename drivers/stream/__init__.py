"""Samples that another program sends: on standard input, a named pipe or TCP."""
