"""NI's TDMS, and our captures in it."""
