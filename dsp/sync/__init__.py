"""Finds the windows' edges on the fundamental."""
