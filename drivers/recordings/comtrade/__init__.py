"""COMTRADE, the format of relays and fault recorders."""
