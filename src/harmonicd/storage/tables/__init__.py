"""Results as CSV, Parquet or JSON Lines."""
