"""Voltage changes and flicker that equipment causes: IEC 61000-3-3 and -3-11."""
