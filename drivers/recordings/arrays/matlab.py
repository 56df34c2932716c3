"""MATLAB's .mat up to version 7, through SciPy, which can only load an array whole."""

import math
import warnings
from pathlib import Path
from typing import Any, Final

import numpy as np
import scipy.io

from ..table import Unreadable
from .named import ArrayTable, Vector, vectors_of

_MAX_VALUES: Final = 2**27
_MAX_DEPTH: Final = 4


class MatlabTable(ArrayTable):
    kind = "MATLAB"

    def __init__(self, path: Path) -> None:
        self._vectors_found: Final[list[Vector]] = []
        self._scalars: Final[dict[str, object]] = {}
        for name, value in _load(path).items():
            if not name.startswith("__"):
                self._collect([name], value)
        super().__init__(path, self._vectors_found, self._scalars)

    def _collect(self, path: list[str], value: Any) -> None:
        if isinstance(value, dict | list) and len(path) <= _MAX_DEPTH:
            parts = value.items() if isinstance(value, dict) else enumerate(value[:64], 1)
            for name, part in parts:
                # Simulink keeps a signal's name beside its `values`.
                label = isinstance(value, dict) and name == "values" and value.get("label", "")
                name = label if isinstance(label, str) and label else str(name)
                self._collect([*path, name], part)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiu":
            self._vectors_found.extend(vectors_of(path, value.shape, value))
        elif isinstance(value, int | float):
            self._scalars[path[-1]] = value


def _load(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            values = sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(file))
            if max(values, path.stat().st_size // 8) <= _MAX_VALUES:
                file.seek(0)
                return dict(scipy.io.loadmat(file, simplify_cells=True))
    # A damaged file can raise whatever the parser meets.
    except Exception as error:
        raise Unreadable(path, f"this MATLAB file is damaged or cut short ({error})") from error
    raise Unreadable(path, f"it is beyond the limit of {_MAX_VALUES} values; save it with -v7.3")
