"""The name under which `window/transform.py` imports `BufferPool`."""

from .buffer_pool import BufferPool

Spares = BufferPool
