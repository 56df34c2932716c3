"""Streams Arrow tables into one CSV or Parquet file, or collects them in memory."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, Final

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv
import pyarrow.parquet

from harmonicd.common.formatting import inert

_FORMAT: Final = "1"
TIME: Final = pa.timestamp("us", "UTC")  # Spark reads no finer unit.
_SORTED: Final = ("time", "elapsed_s", "seq")  # Their ranges let a reader skip parts of a file.
_PAGE_ROWS: Final = 2**17
_CODED: Final = pa.dictionary(pa.int32(), pa.string())


class _Expander:
    """Gives each row of a dictionary-encoded column its value, after `convert` has changed those.

    Batches share a column of one value, such as `run`. That saves a third of a table's memory.
    """

    def __init__(self, convert: Callable[[pa.Array], pa.Array] = lambda values: values) -> None:
        self._convert: Final = convert
        self._constant: Final[dict[str, tuple[pa.Array, pa.Array]]] = {}
        """By name, the last column that had one value: that value, and the column."""

    def plain(self, name: str, column: pa.Array) -> pa.Array:
        if not isinstance(column, pa.DictionaryArray):
            return self._convert(column)
        only = column.dictionary.unique()
        value, kept = self._constant.get(name, (None, ()))
        if len(kept) >= len(column) > 0 and only.equals(value):
            return kept[: len(column)]
        plain = pyarrow.compute.take(
            self._convert(column.dictionary), column.indices, boundscheck=False
        )
        if len(only) == 1:
            self._constant[name] = only, plain
        return plain


@contextmanager
def table_writer(
    file: BinaryIO, kind: str, schema: pa.Schema, measured: Collection[str] = ()
) -> Iterator[Callable[[dict[str, pa.Array]], None]]:
    """Yield a function that writes columns. A dictionary-encoded one is written as plain values."""
    if kind == "csv":
        schema = pa.schema((f.name, pa.string() if f.type == TIME else f.type) for f in schema)
        file.write(",".join(schema.names).encode() + b"\n")
        options = pyarrow.csv.WriteOptions(include_header=False)
        writer = pyarrow.csv.CSVWriter(file, schema, write_options=options)
    else:
        schema = pa.schema((f.name, _CODED if f.type == pa.string() else f.type) for f in schema)
        writer = _parquet_writer(file, schema, measured)

    expander = _Expander(_as_text if kind == "csv" else _coded)

    def write(columns: dict[str, pa.Array]) -> None:
        arrays = [expander.plain(name, columns[name]) for name in schema.names]
        if len(arrays[0]):
            writer.write_table(pa.Table.from_arrays(arrays, schema=schema))

    try:
        yield write
        writer.close()
    finally:
        # After an error the file is thrown away, but an open writer would complain when collected.
        with suppress(OSError, ValueError):
            writer.close()


class TableInMemory:
    """Takes columns as `table_writer` does."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema: Final = schema
        self._batches: Final[list[pa.RecordBatch]] = []
        self._expander: Final = _Expander()

    def write(self, columns: dict[str, pa.Array]) -> None:
        arrays = [self._expander.plain(name, columns[name]) for name in self._schema.names]
        self._batches.append(pa.record_batch(arrays, schema=self._schema))

    def whole(self) -> pa.Table:
        return pa.Table.from_batches(self._batches, self._schema)


def _parquet_writer(
    file: BinaryIO, schema: pa.Schema, measured: Collection[str]
) -> pyarrow.parquet.ParquetWriter:
    """With Arrow's defaults, writing takes three times as long, and the file is no smaller.

    Text is handed over as a dictionary. Without Arrow's own schema, readers still get plain text.
    Measured values seldom repeat, so a dictionary or strong compression would gain little.
    """
    plain = {field.name for field in schema if field.type in (pa.float64(), pa.int32())}
    repetitive = plain.difference(measured)
    writer = pyarrow.parquet.ParquetWriter(
        file,
        schema,
        compression={name: "zstd" if name in repetitive else "snappy" for name in schema.names},
        use_dictionary=[name for name in schema.names if name not in plain],
        write_statistics=[name for name in schema.names if name in _SORTED],
        store_schema=False,
        write_batch_size=_PAGE_ROWS,
        max_rows_per_page=_PAGE_ROWS,
    )
    writer.add_key_value_metadata({"harmonicd_format": _FORMAT})
    return writer


def _coded(values: pa.Array) -> pa.Array:
    return values.dictionary_encode() if values.type == pa.string() else values


def _as_text(values: pa.Array) -> pa.Array:
    """Format times in RFC 3339, and escape text that a spreadsheet would run as a formula."""
    if values.type == TIME:
        times = values.to_numpy(zero_copy_only=False)
        text = np.datetime_as_string(times, "us", "UTC")
        return pa.array(text, pa.string(), mask=np.isnat(times))
    if values.type == pa.string():
        return pa.array([text and inert(text) for text in values.to_pylist()], pa.string())
    return values
