"""From a file's columns to voltages and currents."""
