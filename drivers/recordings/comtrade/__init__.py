"""The records of relays and fault recorders."""
