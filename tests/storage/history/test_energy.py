"""The energy of any period equals the sum over its windows, whatever was logged or lost."""

import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonicd
from harmonicd import client
from harmonicd.storage.history.energy import read_energy
from harmonicd.storage.history.logger import Logger
from harmonicd.storage.times import moment

DATA = Path(__file__).parent.parent / "data"
START_S = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
LENGTHS_S = {"3s": 3, "10s": 10, "10min": 600, "2h": 7200}


def aggregates(powers_w, start_s=0, run="r1", intervals=LENGTHS_S, window_s=1, ended=True):
    """The aggregates that a daemon would publish for windows with these powers."""
    sums_wh, found = np.cumsum([0, *powers_w]) * window_s / 3600, []
    for interval in intervals:
        step = LENGTHS_S[interval] // window_s
        ticks = [*range(-start_s // window_s % step or step, len(powers_w) + 1, step)]
        for first, end in zip([0, *ticks], [*ticks, len(powers_w) * ended], strict=True):
            if first < end:
                record = client.Aggregate(
                    **{"run": run, "interval": interval, "windows": end - first},
                    **{"first_seq": first, "last_seq": end - 1, "start": first, "end": end},
                    time=moment(round((START_S + start_s + first * window_s) * 1e6)).isoformat(),
                    sample_rate_hz=1 / window_s,
                    power={
                        "L1": client.PowerResult(active_wh=float(sums_wh[end] - sums_wh[first]))
                    },
                    **dict.fromkeys(("min", "max"), client.Extremes()),
                    **{"mode": "drive", "channels": {}},
                )
                found.append(
                    (
                        end,
                        step,
                        client.Message(f"aggregate/{interval}", msgspec.json.encode(record)),
                    )
                )
    return [message for *_, message in sorted(found)]


def log(path, messages, **options):
    with Logger(path, **options) as logger:
        for message in messages:
            logger.take(message)
    return path


def energy(path, since_s, until_s):
    found = read_energy(path, START_S + since_s, START_S + until_s)
    return found.by_phase_wh.get("L1", 0.0), found.covered_s


def as_format_2(path):
    """A history of format 2 with the same records."""
    old = Path(shutil.copy(DATA / "format2.db", path.with_name("old.db")))
    with closing(sqlite3.connect(old)) as database:
        database.execute("ATTACH ? AS new", (str(path),))
        database.executescript("DELETE FROM records; INSERT INTO records SELECT * FROM new.records")
    return old


POWERS_W = np.repeat(np.random.default_rng(1).uniform(-500, 3000, 520), 30)


@pytest.fixture(scope="module")
def messages():
    return aggregates(POWERS_W, 6990, ended=False)


@pytest.fixture(scope="module", params=[(), (10,), (600,), (7200,), "format 2", "upgraded"])
def history(request, tmp_path_factory, messages):
    path, chosen = tmp_path_factory.mktemp("energy") / "a.db", request.param
    if isinstance(chosen, tuple):
        return log(path, messages, intervals_s=chosen)
    half = len(messages) // 2 if chosen == "upgraded" else len(messages)
    old = as_format_2(log(path, messages[:half]))
    return log(old, messages[half:], intervals_s=[600]) if messages[half:] else old


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(-100, 16_000), st.integers(1, 17_000))
def test_any_period_whichever_intervals_are_logged(history, since_s, length_s):
    inside = POWERS_W[max(0, since_s) : max(0, since_s + length_s)]
    found = energy(history, 6990 + since_s, 6990 + since_s + length_s)
    assert found == pytest.approx((inside.sum() / 3600, len(inside)), abs=1e-6)


def test_half_a_year(tmp_path):
    messages = aggregates([3600] * 180 * 144, intervals=["10min"], window_s=600)
    for path in (new := log(tmp_path / "a.db", messages), as_format_2(new)):
        assert energy(path, 0, 200 * 86400) == pytest.approx((15.552e6, 180 * 86400))


def test_what_a_logger_missed_comes_with_the_10_min(tmp_path):
    def lost(message):
        return (
            message.topic in ("aggregate/3s", "aggregate/10s")
            and 700 < message.header().span[0] < 1000
        )

    powers_w = POWERS_W[:1800]
    path = log(tmp_path / "a.db", [each for each in aggregates(powers_w) if not lost(each)])
    for since_s, until_s in (0, 1800), (630, 1110), (0, 690), (1020, 1500):
        expected = powers_w[since_s:until_s].sum() / 3600, until_s - since_s
        assert energy(path, since_s, until_s) == pytest.approx(expected)


@pytest.mark.parametrize("ended", [False, True])
@pytest.mark.parametrize(
    ("first_s", "back_s", "second_s"), [(48, 36, 24), (15_000, 9000, 900), (15_000, 14_400, 15_000)]
)
def test_times_that_repeat_count_both_times(tmp_path, make, first_s, back_s, second_s, ended):
    def window(run, at_s):
        return make.window(0, run=run, at_s=at_s)

    again_s = first_s - back_s
    with Logger(path := tmp_path / "a.db") as logger:
        for message in [window("r1", first_s), *aggregates([3600] * first_s, ended=ended)]:
            logger.take(message)
    run = "r2"
    log(path, [window(run, again_s), *aggregates([7200] * second_s, again_s, run, ended=ended)])
    total = first_s + 2 * second_s, first_s + second_s
    assert energy(path, -10, 10**5) == pytest.approx(total)
    assert energy(path, again_s + 3, again_s + 15) == pytest.approx((36, 24))


def test_a_gap_is_not_measured_time_and_has_no_energy(tmp_path):
    t = np.arange(64 * 2000) / 2000
    wave = 2**0.5 * np.sin(2 * np.pi * 50 * t)
    rows = np.column_stack([t, 230 * wave, 3600 / 230 * wave])[(t < 10) | (t >= 52)]
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header="t,U (V),I (A)", comments="")
    results, messages = harmonicd.measure(tmp_path / "a.csv"), []
    for message in results.messages(("window", "aggregate/")):
        at = moment(round((START_S + message.decode().start / 2000) * 1e6)).isoformat()
        stamped = message.json.replace(b'"time":null', f'"time":"{at}"'.encode(), 1)
        messages.append(message._replace(json=stamped))
    path = log(tmp_path / "a.db", messages)
    for since_s, until_s in (0, 99), (11, 45), (45, 99), (5, 53):
        inside_s = sum(
            max(0, min(w.end / 2000, until_s) - max(w.start / 2000, since_s))
            for w in results.windows
        )
        assert energy(path, since_s, until_s) == pytest.approx((inside_s, inside_s), abs=0.01)
