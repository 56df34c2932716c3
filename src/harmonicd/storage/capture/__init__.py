"""Writes raw samples to TDMS and COMTRADE files."""
