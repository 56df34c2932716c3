"""The live web page and /metrics, for one daemon or several."""

from .feed import Bench
from .server import serve

__all__ = ["Bench", "serve"]
