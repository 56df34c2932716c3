"""From a resampled window to its quantities, smoothed and aggregated."""
