"""NI-DAQmx devices. The `nidaqmx` package is imported only when one is used."""

from .device import NiDevice
from .inventory import list_devices

__all__ = ["NiDevice", "list_devices"]
