"""Collects the statistics of a harmonic test from its windows, and checks that they are valid."""
