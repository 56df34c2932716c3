import math
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.storage.history.logger import Logger
from harmonicd.storage.history.trend import read_trend

# A burst of windows, then ever sparser ones, over about five months.
OFFSETS_S = [seq * 0.2 for seq in range(100)] + [20 + n**3 * 0.5 for n in range(300)]


@pytest.fixture(scope="module")
def history(tmp_path_factory, make):
    path = tmp_path_factory.mktemp("trend") / "history ?#%.db"
    with Logger(path) as logger:
        for seq, at_s in enumerate(OFFSETS_S):
            lost = {"flags": ["unlocked"], "frequency_hz": None} if 25 <= seq < 50 else {}
            logger.take(make.window(seq, at_s=at_s, **lost))
    return path


def test_the_finest_steps(history, make):
    trend = read_trend(history, make.start, make.start + timedelta(seconds=15))
    assert (trend.step_s, trend.time_s) == (5, [1740787200, 1740787205, 1740787210])
    assert (trend.windows, trend.flagged_windows) == ([25, 25, 25], [0, 25, 0])
    assert trend.frequency_hz.mean == [50, None, 50]
    assert trend.channels["U1"]["thd_percent"].mean == [2, 2, 2]
    assert trend.power["L1"]["active_w"].mean == [-1200, -3700, -6200]
    assert [(event.kind, (event.time - make.start).seconds) for event in trend.events] == [
        ("lock_lost", 5),
        ("lock_regained", 10),
    ]


@given(st.floats(0, 7), st.floats(1, 7.2), st.integers(1, 2000))
def test_any_span_agrees_with_the_windows(history, make, log_since, log_length, max_points):
    origin_s = make.start.timestamp()
    since_s = origin_s + 10**log_since - 1
    until_s = since_s + 10**log_length
    trend = read_trend(history, since_s, until_s, max_points)
    assert len(trend.time_s) <= max_points
    inside = [origin_s + at_s for at_s in OFFSETS_S if since_s <= origin_s + at_s < until_s]
    assert all(any(0 <= t - start < trend.step_s for start in trend.time_s) for t in inside)
    for place, start_s in enumerate(trend.time_s):
        assert since_s - trend.step_s < start_s < until_s
        seqs = [seq for seq, at_s in enumerate(OFFSETS_S) if origin_s + at_s >= start_s]
        levels = [230 + seq for seq in seqs[: trend.windows[place]]]
        rms = trend.channels["U1"]["rms"]
        assert (rms.min[place], rms.max[place]) == (levels[0], levels[-1])
        assert rms.mean[place] == pytest.approx(math.hypot(*levels) / math.sqrt(len(levels)))


def test_the_whole_history_and_none_of_it(history):
    before = history.read_bytes()
    assert sum(read_trend(history).windows) == len(OFFSETS_S)
    assert read_trend(history, 0, 1000).time_s == []
    assert history.read_bytes() == before


def test_a_missing_file_is_not_made(tmp_path):
    with pytest.raises(HarmonicdError, match="there is no file"):
        read_trend(tmp_path / "absent.db")
    assert not list(tmp_path.iterdir())
