"""The chain's results as records: for the daemon, recordings and arrays."""
