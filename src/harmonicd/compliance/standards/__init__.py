"""Each standard's rules."""
