"""Tests of a supply over weeks: EN 50160 and IEEE 519."""
