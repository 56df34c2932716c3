"""Files that the first release wrote. They must always open, so never regenerate them.

Both hold, from 2025-03-01 00:00 UTC at 1 kS/s, 230 V with 3 % of order 5, and 2 A in phase but
sensed 1 ms late. Samples 700 to 999 are missing.
"""

import json
import math
import shutil
from pathlib import Path

import pyarrow.parquet
import pytest

from harmonicd.storage.history.export import export_records
from harmonicd.storage.history.logger import Logger
from harmonicd.storage.tables.output import TableOptions

DATA = Path(__file__).parent / "data"
RMS_V = math.hypot(230, 6.9)


def test_a_history_of_format_1_is_read_and_continued(tmp_path, make, trend, query):
    path = Path(shutil.copy(DATA / "format1.db", tmp_path))
    (point,) = trend(path).points
    assert point.values["U1"][1] == pytest.approx(RMS_V, rel=1e-4)
    events = query(path, "SELECT kind, count FROM events WHERE kind NOT LIKE 'logging%'")
    assert events == [("gap", 300)]

    with Logger(path) as logger:
        logger.take(make.aggregate(100))
    export_records(
        path, tmp_path / "out.parquet", intervals=["3s"], table=TableOptions(quantities=["rms"])
    )
    levels = pyarrow.parquet.read_table(tmp_path / "out.parquet")["value"].to_pylist()
    assert levels == pytest.approx([RMS_V, 2, 230], rel=1e-4)


def test_a_capture_of_format_1_is_measured_with_no_flags(cli):
    records = map(json.loads, cli("analyze", DATA / "format1.tdms", "--json").stdout.splitlines())
    windows = [record for record in records if record["type"] == "window"]
    assert [(w["flags"], w["lost_samples"]) for w in windows if w["flags"]] == [(["gap"], 300)]
    assert len(windows) >= 4
    for window in windows:
        assert window["time"].startswith("2025-03-01T00:00:0")
        assert (window["edition"], len(window["channels"]["U1"]["harmonic"])) == ("2.0", 6)
        assert window["channels"]["U1"]["harmonic"][5] == pytest.approx(6.9, rel=1e-4)
        assert window["power"]["L1"]["active_w"] == pytest.approx(460, rel=1e-4)
