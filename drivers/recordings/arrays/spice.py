"""SPICE's .raw, as ngspice and LTspice write it: a header of text, then the points in turn."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO, Final, NamedTuple

import numpy as np

from ..table import MAX_HEADER_BYTES, Floats, Unreadable
from .named import ArrayTable, Read, Vector

_UNITS: Final = {"time": "s", "voltage": "V", "current": "A"}
_MAX_TEXT_VALUES: Final = 2**26
_MAX_PLOTS: Final = 100


class _Plot(NamedTuple):
    variables: list[tuple[str, str]]
    points: int
    record: np.dtype[Any] | None
    """None where the values are text."""
    start: int


def _header(path: Path, file: BinaryIO) -> _Plot | None:
    """Read the next plot's header. Seek to its values if they are text, else past them."""
    at, head = file.tell(), file.read(MAX_HEADER_BYTES)
    wide = head[1:2] == b"\0"
    text = head.decode("utf-16-le" if wide else "latin-1", "replace")
    if not (end := re.search(r"(?m)^(Binary|Values):\r?\n", text)):
        return None
    text = text[: end.start()]
    pairs = re.findall(r"(?m)^([\w. ]+):[ \t]*(.*?)\s*$", text)
    fields = {key.lower(): value for key, value in pairs}
    variables = re.findall(r"(?m)^(?:Variables:)?\s+\d+\s+(\S+)\s+(\S+)", text)
    flags, points = fields.get("flags", "").lower(), fields.get("no. points", "")
    if not variables or not points.isdecimal() or len(points) > 15:
        raise Unreadable(path, "its SPICE header is damaged; run the simulation again")
    if "fastaccess" in flags or (wide and end[1] == "Values"):
        raise Unreadable(path, "LTspice has converted it; save it again, or export it as text")
    # LTspice keeps all but the time in single precision.
    single = (wide or "ltspice" in text.lower()) and "double" not in flags
    kinds = [
        "<c16" if "complex" in flags else "<f4" if single and n else "<f8"
        for n in range(len(variables))
    ]
    layout = [(str(n), kind) for n, kind in enumerate(kinds)]
    record = np.dtype(layout) if end[1] == "Binary" else None
    start = at + end.end() * (1 + wide)
    file.seek(min(start + int(points) * (record.itemsize if record else 0), 2**62))
    return _Plot(variables, int(points), record, start)


def _text_values(path: Path, file: BinaryIO, plot: _Plot) -> Floats:
    """Read the values as (points, variables). In the file, each point begins with its number."""
    width = len(plot.variables) + 1
    if plot.points * width > _MAX_TEXT_VALUES:
        raise Unreadable(path, f"it has over {_MAX_TEXT_VALUES} values as text; save it as binary")
    words = islice((word for line in file for word in line.split()), plot.points * width)
    try:
        values = np.fromiter((float(word.partition(b",")[0]) for word in words), np.float64)
        return values.reshape(plot.points, width)[:, 1:]
    except ValueError:
        raise Unreadable(path, "its values are damaged or cut short") from None


def _transient(path: Path) -> tuple[_Plot, Floats | None]:
    with path.open("rb") as file:
        for _ in range(_MAX_PLOTS):
            if not (plot := _header(path, file)):
                break
            values = None if plot.record else _text_values(path, file, plot)
            if plot.variables[0][1] == "time":
                return plot, values
    raise Unreadable(path, "it holds no transient analysis; run one with .tran")


class SpiceTable(ArrayTable):
    kind = "SPICE"

    def __init__(self, path: Path) -> None:
        self._plot, self._values = plot, _ = _transient(path)
        data_bytes = path.stat().st_size - plot.start
        held = data_bytes // plot.record.itemsize if plot.record else plot.points
        if held < plot.points or not plot.points:
            raise Unreadable(
                path, f"it is truncated: it declares {plot.points} points and holds {held}"
            )
        vectors = [
            Vector("", name, plot.points, number, unit=_UNITS.get(kind.rpartition("_")[2], kind))
            for number, (name, kind) in enumerate(plot.variables)
        ]
        super().__init__(path, vectors, {})

    @contextmanager
    def _reading(self) -> Iterator[Read]:
        record = self._plot.record
        with self.path.open("rb") as file:

            def read(vector: Vector, start: int, end: int) -> Floats:
                if record is None:
                    assert self._values is not None
                    return self._values[start:end, vector.key]
                step, parts = max(1, 2**22 // record.itemsize), []
                file.seek(self._plot.start + start * record.itemsize)
                for at in range(start, end, step):
                    points = np.fromfile(file, record, min(step, end - at))
                    parts.append(points[str(vector.key)].real.astype(np.float64))
                # LTspice marks some points by the sign of their time.
                return np.concatenate(parts) if vector.key else np.abs(np.concatenate(parts))

            yield read
