"""How long the daemon keeps each topic."""

import base64
import json
import random
import time
import tracemalloc

import orjson
import pytest

from harmonicd.client import Message
from harmonicd.daemon.net.resend_buffer import ResendBuffer


def message(topic, seq, size=0, renewal=False):
    """The padding packs to three quarters of its size. Real records pack to under a half."""
    padding = base64.b64encode(random.Random(seq).randbytes(size * 3 // 4)).decode()
    record = {"schema": 1, "run": "a", "seq": seq, "padding": padding, "renewal": renewal}
    return Message(topic, json.dumps(record).encode())


def fetch_all(kept, topic):
    records, seq = [], 0
    while page := kept.page(topic, seq, 2**62)[1]:
        records += page
        seq = Message(topic, page[-1]).header().span[1] + 1
    return records


@pytest.mark.parametrize(
    ("topic", "kept_s"),
    [
        ("window", 60),
        ("aggregate/3s", 60),
        ("event", 43200),
        ("aggregate/10min", 43200),
        ("flicker/2h", 43200),
    ],
)
def test_rare_topics_are_kept_for_hours(monkeypatch, topic, kept_s):
    kept = ResendBuffer("a")
    for seq in range(1000):
        monkeypatch.setattr(time, "monotonic", lambda seq=seq: 60.0 * seq)
        kept.add(message(topic, seq))
    _, records, expired_seq = kept.page(topic, 0, 1000)
    assert (len(records), expired_seq) == (kept_s // 60 + 1, 998 - kept_s // 60)


def test_a_storm_of_events_is_bounded_and_pushes_out_nothing_else():
    kept = ResendBuffer("a")
    kept.add(message("aggregate/10min", 0))
    for seq in range(4000):
        kept.add(message("event", seq, 7000))
        kept.add(message("window", seq))
    fitting = 10 * 2**20 / (0.75 * 7000)
    assert len(fetch_all(kept, "event")) == pytest.approx(fitting, rel=0.05)
    assert len(kept.page("aggregate/10min", 0, 0)[1]) == 1


def test_renewals_go_before_any_event_does():
    kept = ResendBuffer("a")
    for seq in range(5000):
        kept.add(message("event", seq, 10_000, renewal=seq % 50 > 0))
    assert kept.page("event", 0, 5000)[2] == -1
    assert all(kept.page("event", seq, seq)[1] for seq in [*range(0, 5000, 50), 4999])


def test_twelve_hours_of_a_large_bench_come_back_unchanged(monkeypatch):
    kept, sent = ResendBuffer("a"), [message("aggregate/10min", n, 400_000) for n in range(73)]
    for number, each in enumerate(sent):
        monkeypatch.setattr(time, "monotonic", lambda number=number: 600.0 * number)
        kept.add(each)
    assert fetch_all(kept, "aggregate/10min") == [each.json for each in sent]


def test_what_is_kept_of_an_unpaced_source_does_not_depend_on_its_speed(monkeypatch):
    """An aggregate is kept for as much signal as its windows are."""
    monkeypatch.setattr(time, "monotonic", lambda: 0.0)
    kept = ResendBuffer("a")
    for seq in range(6000):
        kept.add(message("window", seq))
        if seq % 15 == 14:
            kept.add(message("aggregate/3s", seq))
    assert [len(fetch_all(kept, topic)) for topic in ("window", "aggregate/3s")] == [1500, 100]


def test_a_record_takes_less_memory_than_its_text():
    """orjson returns bytes with much unused memory behind them, which must not be kept."""
    values = [round(random.Random(n).uniform(0, 230), 4) for n in range(300)]
    kept, text_bytes = ResendBuffer("a"), 0
    tracemalloc.start()
    try:
        for seq in range(500):
            text = orjson.dumps({"schema": 1, "seq": seq, "trace": values})
            kept.add(Message("event", text))
            text_bytes += len(text)
        held = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.Filter(True, name) for name in (__file__, "*/resend_buffer.py")]
        )
    finally:
        tracemalloc.stop()
    assert len(fetch_all(kept, "event")) == 500
    assert sum(trace.size for trace in held.traces) < text_bytes
