"""NI-DAQmx devices. The `nidaqmx` package is imported only when one is used."""
