"""Topics that number their own records."""

import dataclasses
import json

import numpy as np
import pytest

from harmonicd.client import Clipping, Missed, Status, Subscriber, VoltageEvent, Window
from harmonicd.client.control import Fetched, request
from harmonicd.dsp.setup import Channel


@pytest.fixture
def card(make_card):
    """Two currents that clip together, so that two records fall within one window."""

    class Clipped(make_card):
        def open(self):
            channels = (Channel("I1", "current"), Channel("I2", "current"))
            self._info = dataclasses.replace(super().open(), channels=channels)
            return self._info

        @staticmethod
        def wave(time_s):
            return np.clip(np.sin(2 * np.pi * 50.1 * time_s), -0.9, 0.9)

    return Clipped(live=False)


def test_two_records_of_one_window_both_arrive_and_can_be_fetched(serve, card, collect, caplog):
    served = serve(card)
    subscriber = served.subscribe("clipping")
    card.feed(5)
    items = collect(
        subscriber, lambda i: isinstance(i, Status) and i.last_own_seq == {"clipping": 3}
    )
    found = [item for item in items if not isinstance(item, Status)]
    assert [(type(r), r.seq, r.channel) for r in found] == [
        (Clipping, seq, f"I{seq % 2 + 1}") for seq in range(4)
    ]
    assert "clipping" not in items[-1].last_seq
    body = {"command": "fetch", "topic": "clipping", "first_seq": 1, "last_seq": 2}
    fetched = request(served.control, body, Fetched, 60, None).records
    assert [json.loads(bytes(record))["seq"] for record in fetched] == [1, 2]
    assert caplog.text.count("I1 has flat crests") == 1


def test_what_the_status_lists_is_fetched_though_it_never_arrived(serve, card, collect):
    served = serve(card)
    with Subscriber(served.publish, served.control, ("clipping", "window", "status")) as subscriber:
        assert subscriber.receive(60).last_own_seq == {}
        subscriber._link._socket.unsubscribe("clipping")
        card.feed(5)
        items = collect(subscriber, lambda item: isinstance(item, Clipping) and item.seq == 3)
    assert [item.seq for item in items if isinstance(item, Clipping)] == [0, 1, 2, 3]
    assert Window in map(type, items) and Missed not in map(type, items)


@pytest.fixture
def dipping_card(make_card):
    class Dipping(make_card):
        @staticmethod
        def wave(time_s):
            return np.sin(2 * np.pi * 50 * time_s) * np.where(abs(time_s % 1 - 0.5) < 0.05, 0.4, 1)

    return Dipping(live=False)


def test_events_are_resent_to_a_subscriber_that_was_away(serve, dipping_card, collect):
    served = serve(dipping_card)
    with Subscriber(served.publish, served.control, ("event", "status")) as subscriber:
        assert subscriber.receive(60).events == {}
        subscriber._link._socket.unsubscribe("event")
        dipping_card.feed(3)
        items = collect(subscriber, lambda item: isinstance(item, VoltageEvent) and item.seq == 2)
    found = [(item.kind, item.extreme_percent) for item in items if isinstance(item, VoltageEvent)]
    assert found == [("dip", pytest.approx(40, abs=0.01))] * 3
