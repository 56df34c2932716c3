"""Models of supplies, loads, inverters and cards. They combine, and know their true values."""

from .fundamental import Fundamental
from .inverter import Inverter
from .loads import load_current
from .motor import Motor
from .sampler import Converter, Sampler
from .signals import Modulated, Signal, Switched, Wave

__all__ = [
    "Converter",
    "Fundamental",
    "Inverter",
    "Modulated",
    "Motor",
    "Sampler",
    "Signal",
    "Switched",
    "Wave",
    "load_current",
]
