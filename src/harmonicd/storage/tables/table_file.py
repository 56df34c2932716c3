"""Streams Arrow tables into one CSV or Parquet file."""

from contextlib import AbstractContextManager, suppress
from typing import BinaryIO, Final

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from harmonicd.common.formatting import inert

_FORMAT: Final = "1"
TIME: Final = pa.timestamp("us", "UTC")  # Spark reads no finer unit.


class TableFile(AbstractContextManager["TableFile"]):
    """A table file. Columns may be dictionary-encoded; the file has the plain types of `schema`."""

    def __init__(self, file: BinaryIO, kind: str, schema: pa.Schema) -> None:
        self._csv: Final = kind == "csv"
        if self._csv:
            self._schema = pa.schema(
                (field.name, pa.string() if field.type == TIME else field.type) for field in schema
            )
            file.write(",".join(schema.names).encode() + b"\n")
            options = pyarrow.csv.WriteOptions(include_header=False)
            self._writer = pyarrow.csv.CSVWriter(file, self._schema, write_options=options)
        else:
            self._schema = schema.with_metadata({"harmonicd_format": _FORMAT})
            self._writer = pyarrow.parquet.ParquetWriter(file, self._schema, compression="zstd")

    def write(self, columns: dict[str, pa.Array]) -> None:
        arrays = []
        for name in self._schema.names:
            column = columns[name]
            encoded = isinstance(column, pa.DictionaryArray)
            values = column.dictionary if encoded else column
            if self._csv:
                values = _as_text(values)
            arrays.append(values.take(column.indices) if encoded else values)
        if len(arrays[0]):
            self._writer.write_table(pa.Table.from_arrays(arrays, schema=self._schema))

    def close(self) -> None:
        self._writer.close()

    def __exit__(self, *error: object) -> None:
        # After an error the file is thrown away, but an open writer would complain when collected.
        with suppress(OSError, ValueError):
            self._writer.close()


def _as_text(values: pa.Array) -> pa.Array:
    """Format times in RFC 3339, and escape text that a spreadsheet would run as a formula."""
    if values.type == TIME:
        times = values.to_numpy(zero_copy_only=False)
        text = np.datetime_as_string(times, "us", "UTC")
        return pa.array(text, pa.string(), mask=np.isnat(times))
    if values.type == pa.string():
        return pa.array([text and inert(text) for text in values.to_pylist()], pa.string())
    return values
