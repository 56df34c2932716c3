"""The subscriber against a scripted daemon, which loses exactly what a test chooses."""

import json
import threading

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.client import Keys, Message, Missed, Restarted, Status, Subscriber, request_status


def window(seq, run="a"):
    fields = {"seq": seq, "start": seq, "end": seq + 1, "sample_rate_hz": 5, "cycles": 10}
    return {"type": "window", "schema": 1, "run": run, **fields}


def status(last_seq, run="a"):
    return {"type": "status", "schema": 1, "run": run, "last_seq": last_seq}


class Script:
    """Publishes what it is told to, and answers `fetch` three windows at a time."""

    def __init__(self):
        self.expired_seq, self.answer = -1, None
        self._context = zmq.Context()
        self._xpub, self._rep = self._context.socket(zmq.XPUB), self._context.socket(zmq.REP)
        self._xpub.xpub_verbose, self._xpub.rcvtimeo = True, 60_000
        self.publish, self.control = (
            f"tcp://127.0.0.1:{link.bind_to_random_port('tcp://127.0.0.1')}"
            for link in (self._xpub, self._rep)
        )
        self._closed = False
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        while not self._closed:
            if self._rep.poll(20):
                request = self._rep.recv_json()
                self._rep.send(self.answer or json.dumps(self._page(request)).encode())

    def _page(self, request):
        wanted = range(max(request["first_seq"], self.expired_seq + 1), request["last_seq"] + 1)
        records = [window(seq, request["run"]) for seq in wanted[:3]]
        return {"schema": 1, "records": records, "expired_seq": self.expired_seq}

    def subscriber(self, topics=("window", "status")):
        subscriber = Subscriber(self.publish, self.control, topics)
        awaited = {b"\1" + topic.encode() for topic in (*topics, "status")}
        while awaited:
            awaited.discard(self._xpub.recv())
        return subscriber

    def send(self, *records, topic=None):
        for record in records:
            body = json.dumps(record).encode()
            self._xpub.send_multipart([(topic or record["type"]).encode(), body])

    def close(self):
        self._closed = True
        self._thread.join()
        self._context.destroy(0)


@pytest.fixture
def script():
    yield (made := Script())
    made.close()


@given(arrives=st.lists(st.booleans(), min_size=1, max_size=30), expired_seq=st.integers(-1, 30))
def test_each_window_comes_once_and_in_order_or_is_reported(arrives, expired_seq):
    script = Script()
    script.expired_seq = expired_seq
    accounted = []
    try:
        with script.subscriber() as subscriber:
            script.send(status({}))
            script.send(*(window(seq) for seq, arrived in enumerate(arrives) if arrived))
            script.send(status({"window": len(arrives) - 1}))
            assert isinstance(subscriber.receive(60), Status)
            while not isinstance(item := subscriber.receive(60), Status):
                if isinstance(item, Missed):
                    accounted += [(seq, False) for seq in range(item.first_seq, item.last_seq + 1)]
                else:
                    accounted.append((item.seq, True))
    finally:
        script.close()
    assert accounted == [(seq, came or seq > expired_seq) for seq, came in enumerate(arrives)]


def test_one_that_joins_late_starts_there_and_gets_only_its_topics(script):
    with script.subscriber(["window"]) as subscriber:
        script.send(status({"window": 99, "aggregate/3s": 89}), window(100), window(100))
        script.send(status({"window": 100, "aggregate/3s": 104}), window(101))
        assert subscriber.receive(60).seq == 100
        assert subscriber.receive_message(60) == Message("window", json.dumps(window(101)).encode())
        assert subscriber.receive(0) is None


def test_after_a_restart_the_new_run_is_fetched_from_its_start(script):
    with script.subscriber(["window"]) as subscriber:
        script.send(window(50), window(2, "b"))
        items = iter(subscriber)
        assert next(items).seq == 50
        assert next(items) == Restarted("a", "b")
        assert [next(items).seq for _ in range(3)] == [0, 1, 2]


def test_a_refused_fetch_is_a_loss_on_that_topic(script):
    script.answer = b'{"schema": 1, "error": "that run is over"}'
    with script.subscriber(["window", "aggregate/"]) as subscriber:
        script.send(status({"window": 0}), status({"window": 16, "aggregate/3s": 14}))
        assert subscriber.receive(60) == Missed("a", 1, 16)
        assert subscriber.receive(60) == Missed("a", 0, 14, "aggregate/3s")


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (window(0) | {"schema": 2}, "schema 2.*upgrade"),
        (window(0) | {"schema": 2, "seq": "changed"}, "schema 2.*upgrade"),
        ("weather report", "not a harmonicd record"),
        ({"schema": 1, "type": "window"}, "not a harmonicd record"),
    ],
)
def test_a_record_that_cannot_be_understood_is_an_error(script, record, message):
    with script.subscriber() as subscriber:
        script.send(record, topic="window")
        with pytest.raises(HarmonicdError, match=message):
            subscriber.receive(60)


def test_fields_and_topics_of_a_later_version_are_passed_over(script):
    with script.subscriber([""]) as subscriber:
        script.send({"type": "flicker", "schema": 1, "run": "a"}, window(0) | {"pst": 0.3})
        assert subscriber.receive(60).seq == 0


@pytest.mark.parametrize("answer", [b"hello", b'{"schema": 1}', b'{"schema": 1, "error": "no"}'])
def test_an_answer_that_is_no_status_is_an_error(script, answer):
    script.answer = answer
    with pytest.raises(HarmonicdError):
        request_status(script.control, 60)


def test_a_misspelt_topic_is_refused(script):
    with pytest.raises(HarmonicdError, match="no topic starts with 'windows'"):
        Subscriber(script.publish, script.control, ["windows"])


def test_one_that_was_refused_joins_once_its_key_is_allowed():
    server_key, server_secret = zmq.curve_keypair()
    keys = Keys(server_key.decode(), zmq.curve_keypair()[1].decode())
    with (
        zmq.Context() as context,
        context.socket(zmq.REP) as gate,
        context.socket(zmq.XPUB) as xpub,
    ):
        gate.bind("inproc://zeromq.zap.01")
        xpub.curve_server, xpub.curve_secretkey, xpub.linger = True, server_secret, 0
        xpub.rcvtimeo = 60_000
        endpoint = f"tcp://127.0.0.1:{xpub.bind_to_random_port('tcp://127.0.0.1')}"
        with Subscriber(endpoint, endpoint, keys=keys) as subscriber:
            for answer in (b"400", b"200"):
                assert any(subscriber.receive(0.05) or gate.poll(0) for _ in range(600))
                gate.send_multipart([*gate.recv_multipart()[:2], answer, b"", b"", b""])
            while xpub.recv() != b"\1window":
                pass
            xpub.send_multipart([b"window", json.dumps(window(7)).encode()])
            assert subscriber.receive(60).seq == 7
