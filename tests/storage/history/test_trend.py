import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.storage.history.events import read_events
from harmonicd.storage.history.logger import Logger
from harmonicd.storage.history.schema import reading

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


def test_the_finest_steps(history, make, trend):
    period = make.start.timestamp(), make.start.timestamp() + 15

    def means(quantity, name):
        points = trend(history, *period, quantity).points
        return [point.values[name][1] if point.values else None for point in points]

    step_s, points = trend(history, *period)
    assert (step_s, [p.start_s for p in points]) == (5, [1740787200, 1740787205, 1740787210])
    assert [(p.windows, p.flagged_windows) for p in points] == [(25, 0), (25, 25), (25, 0)]
    assert means("frequency_hz", "") == [50, None, 50]
    assert means("thd_percent", "U1") == [2, 2, 2]
    assert means("active_w", "L1") == [-1200, -3700, -6200]
    with reading(history) as database:
        events = read_events(database, *period, 10, supply_only=False)
    assert [(event.kind, (event.time - make.start).seconds) for event in reversed(events)] == [
        ("lock_lost", 5),
        ("lock_regained", 10),
    ]


@given(st.floats(0, 7), st.floats(1, 7.2), st.integers(1, 2000))
def test_any_span_agrees_with_the_windows(history, make, trend, log_since, log_length, max_points):
    origin_s = make.start.timestamp()
    since_s = origin_s + 10**log_since - 1
    until_s = since_s + 10**log_length
    step_s, points = trend(history, since_s, until_s, max_points=max_points)
    assert len(points) <= max_points
    inside = [origin_s + at_s for at_s in OFFSETS_S if since_s <= origin_s + at_s < until_s]
    assert all(any(0 <= t - point.start_s < step_s for point in points) for t in inside)
    for point in points:
        assert since_s - step_s < point.start_s < until_s
        seqs = [seq for seq, at_s in enumerate(OFFSETS_S) if origin_s + at_s >= point.start_s]
        levels = [230 + seq for seq in seqs[: point.windows]]
        low, mean, high = point.values["U1"]
        assert (low, high) == (levels[0], levels[-1])
        assert mean == pytest.approx(math.hypot(*levels) / math.sqrt(len(levels)))


def test_the_whole_history_and_none_of_it(history, trend):
    before = history.read_bytes()
    assert sum(point.windows for point in trend(history).points) == len(OFFSETS_S)
    assert trend(history, 0, 1000).points == []
    assert history.read_bytes() == before


def test_a_missing_file_is_not_made(tmp_path, trend):
    with pytest.raises(HarmonicdError, match="there is no file"):
        trend(tmp_path / "absent.db")
    assert not list(tmp_path.iterdir())
