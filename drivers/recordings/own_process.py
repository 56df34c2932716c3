"""Opens a file in another process, since a damaged one can crash or hang its library."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Final, TypeVar, cast

import numpy as np

from .table import Unreadable

_Opened = TypeVar("_Opened")
_TIMEOUT_S, _MIN_BYTES_PER_SECOND = 20, 5e6
_BEGINNING: Final = b"\0opened\0"
"""Anything before this was printed by a library."""


def open_in_own_process(reader: Callable[[Path], _Opened], path: Path) -> _Opened:
    """The result of `reader`, which must be picklable."""
    program = f"from {__name__} import _hand_over; _hand_over()"
    command = [sys.executable, "-P", "-c", program, reader.__module__, reader.__name__, str(path)]
    timeout_s = _TIMEOUT_S + path.stat().st_size / _MIN_BYTES_PER_SECOND
    with suppress(subprocess.TimeoutExpired):
        child = subprocess.run(command, input=b"", capture_output=True, timeout=timeout_s)
        if child.returncode == 0:
            start = child.stdout.index(_BEGINNING) + len(_BEGINNING)
            return cast(_Opened, pickle.loads(memoryview(child.stdout)[start:]))
        # Exit code 1 is a Python exception, which opening the file here raises again.
        if child.returncode == 1:
            return reader(path)
    raise Unreadable(path, "it is so damaged that its library fails on it; save it again")


def _hand_over() -> None:
    """The other process's program. It skips the collection of garbage, and all tidying up."""
    gc.disable()
    # SciPy's `from numpy import *` would load these two tools. An import by name still works.
    vars(np).update(f2py=None, testing=None)
    # A panic in Rust is no `Exception`.
    sys.excepthook = lambda kind, *_: os._exit(1 if issubclass(kind, Exception) else 3)
    module, name, path = sys.argv[1:]
    opened = getattr(import_module(module), name)(Path(path))
    sys.stdout.buffer.write(_BEGINNING)
    pickle.dump(opened, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    sys.stdout.buffer.flush()
    os._exit(0)
