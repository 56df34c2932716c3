"""What the judge does for every standard."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from harmonicd.client import Clipping, Message
from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan
from harmonicd.diagnostics import as_flag
from harmonicd.storage.history.export import read_messages
from harmonicd.storage.history.logger import Logger


def test_a_history_gives_the_verdict_that_its_windows_gave(span, stream, judge, tmp_path):
    windows = list(stream(span(12, {5: 1.2})))
    with Logger(tmp_path / "bench.db", windows=True) as logger:
        for window in windows:
            logger.take(Message("window", msgspec.json.encode(window)))
    logged = (message.decode() for message in read_messages(tmp_path / "bench.db", ["window"]))
    direct, again = (replace(judge(*records), issued=None) for records in (windows, logged))
    assert direct.verdict == "fail" and again == direct


@pytest.mark.parametrize(("end_s", "noted"), [(1.9, False), (2.1, True)])
def test_a_meters_note_counts_from_the_skip_on(span, stream, judge, end_s, noted):
    first = next(stream(span(1)))
    rate_hz = first.sample_rate_hz
    place = {"run": first.run, "seq": 0, "start": 0, "end": end_s * rate_hz}
    note = Clipping(**place, sample_rate_hz=rate_hz, channel="I1", notes=["Look."])
    record = judge(note, span(13), skip_s=2)
    assert (record.verdict, "Look." in record.notes) == ("invalid" if noted else "pass", noted)


def test_the_observed_time_takes_in_the_last_window_once_concluded(span, stream):
    test = Judge(
        make_plan(standard="iec61000-3-2", equipment_class="A", skip_s=0, duration_s=10), as_flag
    )
    for window in stream(span(10)):
        test.feed(window)
    assert test.conclude().record.observation_s == pytest.approx(10)
    assert test.done and test.observed_s == pytest.approx(10)


def test_a_plan_checks_numpys_numbers_too(
    refused,
):
    with refused(r"-1\)? is not valid for --duration"):
        make_plan(standard="iec61000-3-2", equipment_class="A", duration_s=np.int64(-1))
