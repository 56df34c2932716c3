"""How long the daemon keeps each topic."""

import json
import time

import pytest

from harmonicd.client import Message
from harmonicd.daemon.net.resend_buffer import ResendBuffer


def message(topic, seq, size=0, renewal=False):
    record = {"schema": 1, "run": "a", "seq": seq, "padding": "x" * size, "renewal": renewal}
    return Message(topic, json.dumps(record).encode())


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
    for seq in range(5000):
        kept.add(message("event", seq, 10_000))
        kept.add(message("window", seq))
    assert 1500 < 5000 - kept.page("event", 0, 5000)[2] < 2**24 / 10_000 + 2
    assert len(kept.page("aggregate/10min", 0, 0)[1]) == 1


def test_renewals_go_before_any_event_does():
    kept = ResendBuffer("a")
    for seq in range(5000):
        kept.add(message("event", seq, 10_000, renewal=seq % 50 > 0))
    assert kept.page("event", 0, 5000)[2] == -1
    assert all(kept.page("event", seq, seq)[1] for seq in [*range(0, 5000, 50), 4999])
