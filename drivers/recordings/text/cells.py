"""Parses lines of delimited text into arrays: with Arrow if they are regular, else line by line."""

import re
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

import numpy as np
import pyarrow as pa
from pyarrow import csv

from harmonicd.common.prefetch import read_ahead
from harmonicd.common.thread_pool import thread_pool, usable_cores

from ..channels.names import is_time_name
from ..table import Floats
from .dialect import MISSING, Dialect
from .layout import COMMENT
from .lines import split_lines

_SMALL_BYTES: Final = 2**12
_MAX_THREADS: Final = 4
_LINE: Final = re.compile(rb"[^\r\n]+")
# SCPI instruments write 9.9e37 for a reading out of range, and 9.91e37 for none.
_OUT_OF_RANGE: Final = 9.8e37


@dataclass
class Cells:
    """The parsed cells of consecutive rows."""

    numbers: Floats
    """(columns, rows), NaN where a cell holds no number."""
    texts: list[Any]
    """An Arrow array of strings for each text column."""
    remarks: list[tuple[int, list[str]]] = field(default_factory=list)
    """Lines that are not data, each with the number of rows before it."""

    def before(self, row: int) -> "Cells":
        remarks = [remark for remark in self.remarks if remark[0] < row]
        return Cells(self.numbers[:, :row], [text[:row] for text in self.texts], remarks)


@dataclass(frozen=True)
class CellReader:
    """Reads the columns `numbers` as floats and the columns `texts` as strings."""

    dialect: Dialect
    numbers: Sequence[int]
    texts: Sequence[int]
    needed: int
    """A row with fewer cells is damaged, and so is one with numbers beyond `width`."""
    width: int
    keyed: bool
    decode: Callable[[bytes], str]
    on_damage: Callable[[str], None]

    def read(self, pieces: Iterable[bytes]) -> Generator[Cells, None, None]:
        """Yield each piece's cells. Meanwhile, other threads parse the next pieces with Arrow."""
        threads = min(usable_cores(), _MAX_THREADS)
        with thread_pool(threads if threads > 1 else 0) as executor:
            jobs = (executor(partial(self._try_regular, piece)) for piece in pieces)
            for result in read_ahead(jobs, 2 * (threads - 1)):
                data, cells = result()
                yield cells or self._irregular(data)

    def _try_regular(self, data: bytes) -> tuple[bytes, Cells | None]:
        if self.dialect.delimiter == " ":
            data = _single_spaced(data)
        elif b'"' in data:
            delimiter = self.dialect.delimiter.encode()
            data = data.replace(delimiter + b' "', delimiter + b'"')
        return data, self._regular(data)

    def _irregular(self, data: bytes) -> Cells:
        """Split a piece that Arrow refused, so that few lines have to be parsed one by one."""
        lines = split_lines(data)
        if len(data) <= _SMALL_BYTES or len(lines) <= 16:
            return self._one_by_one(lines)
        step = -(-len(lines) // 16)
        pieces = (b"\n".join(lines[at : at + step]) for at in range(0, len(lines), step))
        parts = [self._regular(piece) or self._irregular(piece) for piece in pieces]
        starts = np.cumsum([0] + [part.numbers.shape[1] for part in parts])
        numbers = np.concatenate([part.numbers for part in parts], axis=1)
        texts = [pa.concat_arrays(text) for text in zip(*(p.texts for p in parts), strict=True)]
        cells = Cells(numbers, texts)
        for start, part in zip(starts.tolist(), parts, strict=False):
            cells.remarks += [(start + row, remark) for row, remark in part.remarks]
        return cells

    def _regular(self, data: bytes) -> Cells | None:
        first = _LINE.search(data)
        row = self.dialect.split(self.decode(first[0] if first else b""))
        if not self._is_whole(row):
            return None
        guard = [0] if self.keyed else []
        types = {str(place): pa.float64() for place in (*guard, *self.numbers)}
        types |= {str(place): pa.string() for place in self.texts}
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(
                    use_threads=False,
                    block_size=len(data) + 1,
                    column_names=[str(place) for place in range(len(row))],
                ),
                csv.ParseOptions(delimiter=self.dialect.delimiter),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=MISSING,
                    decimal_point=self.dialect.decimal,
                ),
                memory_pool=pa.system_memory_pool(),
            )
        except pa.ArrowException:
            return None
        # A stray quote would swallow the lines after it.
        if b'"' in data and table.num_rows != sum(map(bool, data.splitlines())):
            return None
        numbers = np.empty((len(self.numbers), table.num_rows))
        for target, place in zip(numbers, self.numbers, strict=True):
            target[:] = table[str(place)].to_numpy()
        texts = [table[str(place)].combine_chunks() for place in self.texts]
        return Cells(_in_range(numbers), texts)

    def _is_whole(self, row: list[str]) -> bool:
        surplus = any(self.dialect.kind(cell) == "number" for cell in row[self.width :])
        return len(row) >= self.needed and not surplus

    def _one_by_one(self, lines: list[bytes]) -> Cells:
        numbers: list[list[float | None]] = []
        texts: list[list[str]] = []
        remarks = []
        for line in map(self.decode, lines):
            row = self.dialect.split(line)
            if not line.strip() or (not any(row) and len(row) < self.needed):
                continue
            marked = line.startswith(COMMENT)
            if self.dialect.kind(row[0]) == "text":
                marked |= self.keyed or (0 in self.numbers and is_time_name(row[0]))
            if marked or (any(row) and all(self.dialect.kind(c) == "text" for c in row if c)):
                remarks.append((len(numbers), row))
                continue
            if not self._is_whole(row):
                self.on_damage(f"a row has too few or too many cells ({line[:40]!r})")
                row = [""] * self.needed
            numbers.append([self.dialect.number(row[place]) for place in self.numbers])
            texts.append([row[place] for place in self.texts])
            if None in numbers[-1]:
                cell = row[self.numbers[numbers[-1].index(None)]]
                self.on_damage(f"a cell is not a number ({cell[:40]!r})")
        return Cells(
            _in_range(np.array(numbers, float).reshape(len(numbers), len(self.numbers)).T),
            [pa.array([row[n] for row in texts], pa.string()) for n in range(len(self.texts))],
            remarks,
        )


def _in_range(numbers: Floats) -> Floats:
    if not -_OUT_OF_RANGE <= numbers.min(initial=0) <= numbers.max(initial=0) <= _OUT_OF_RANGE:
        numbers[np.abs(numbers) > _OUT_OF_RANGE] = np.nan
    return numbers


def _single_spaced(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ").replace(b"\r", b"\n")
    while b"  " in data:
        data = data.replace(b"    ", b" ").replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
