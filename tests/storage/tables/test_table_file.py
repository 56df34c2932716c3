import io

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.storage.tables.table_file import TableInMemory, table_writer

SCHEMA = pa.schema({"flags": pa.string(), "seq": pa.int64()})
RECORDS = st.lists(st.sampled_from([("gap", 1), ("gap", None), ("overload", 2)]), max_size=2)


@given(st.lists(st.tuples(RECORDS, st.integers(1, 3)), min_size=1, max_size=6))
def test_a_column_may_be_constant_in_one_batch_and_change_in_the_next(batches):
    csv, parquet, memory, expected = io.BytesIO(), io.BytesIO(), TableInMemory(SCHEMA), []
    with (
        table_writer(csv, "csv", SCHEMA) as to_csv,
        table_writer(parquet, "parquet", SCHEMA) as to_parquet,
    ):
        for records, rows in batches:
            indices = [n for n in range(len(records)) for _ in range(rows)]
            columns = {
                field.name: pa.DictionaryArray.from_arrays(
                    pa.array(indices, pa.int32()), pa.array([r[n] for r in records], field.type)
                )
                for n, field in enumerate(SCHEMA)
            }
            for write in to_csv, to_parquet, memory.write:
                write(columns)
            expected += [dict(zip(SCHEMA.names, records[n], strict=True)) for n in indices]
    assert pyarrow.csv.read_csv(io.BytesIO(csv.getvalue())).to_pylist() == expected
    assert pyarrow.parquet.read_table(parquet).to_pylist() == expected
    assert memory.whole().to_pylist() == expected
