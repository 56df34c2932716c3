"""Chooses a file's voltage and current columns, and scales them."""
