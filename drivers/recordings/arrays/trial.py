"""Opens a file in another process first: a damaged one can crash SciPy and HDF5, or hang them."""

import subprocess
import sys
from pathlib import Path
from typing import Final, TypeVar

from ..table import Table, Unreadable

_Table = TypeVar("_Table", bound=Table)
_PROGRAM: Final = (
    "import importlib, pathlib, sys; "
    "getattr(importlib.import_module(sys.argv[1]), sys.argv[2])(pathlib.Path(sys.argv[3]))"
)
_TIMEOUT_S, _MIN_BYTES_PER_SECOND = 20, 5e6


def open_after_trial(kind: type[_Table], path: Path) -> _Table:
    command = [sys.executable, "-P", "-c", _PROGRAM, kind.__module__, kind.__name__, str(path)]
    timeout_s = _TIMEOUT_S + path.stat().st_size / _MIN_BYTES_PER_SECOND
    try:
        done = subprocess.run(command, input=b"", capture_output=True, timeout=timeout_s)
        # Exit code 1 is a Python exception, which opening the file below raises again.
        survived = done.returncode in (0, 1)
    except subprocess.TimeoutExpired:
        survived = False
    if not survived:
        raise Unreadable(path, "it is so damaged that its library fails on it; save it again")
    return kind(path)
