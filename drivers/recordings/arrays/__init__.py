"""Arrays in memory, and the formats that hold named arrays: MATLAB's, HDF5 and SPICE's."""
