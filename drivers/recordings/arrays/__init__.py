"""Formats that hold named arrays: MATLAB's, HDF5 and SPICE's."""
