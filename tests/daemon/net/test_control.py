"""The control socket, as a client in any language sees it."""

import json
import socket
import time

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.client import split_endpoint

STATUS = {"schema": 1, "command": "status"}


@pytest.fixture
def measured(serve, make_card, until):
    """A daemon that has published 19 windows."""
    served = serve(card := make_card())
    card.feed(4)
    until(lambda: served.status().windows == 19)
    return served


def ask(link, body):
    link.send(body if isinstance(body, bytes) else json.dumps(body).encode())
    return link.recv_json()


def test_status_and_fetch(measured, bare):
    link = bare(zmq.REQ, measured.control)
    status = ask(link, STATUS)
    assert "error" not in status
    expected = {"type": "status", "schema": 1, "state": "measuring", "windows": 19, "gaps": 0}
    assert status.items() >= expected.items()
    assert status["last_seq"]["window"] == 18
    assert status["last_seq"]["aggregate/3s"] == 14

    fetch = {"schema": 1, "command": "fetch", "run": status["run"]}
    page = ask(link, fetch | {"first_seq": 3, "last_seq": 5})
    assert [record["seq"] for record in page["records"]] == [3, 4, 5]
    assert page["expired_seq"] == -1
    (aggregate,) = ask(link, fetch | {"topic": "aggregate/3s"})["records"]
    assert (aggregate["first_seq"], aggregate["last_seq"]) == (0, 14)
    assert ask(link, fetch | {"first_seq": 10**30})["records"] == []


def test_each_bad_request_is_refused_with_its_cause(measured, bare):
    link = bare(zmq.REQ, measured.control)
    fetch = {"schema": 1, "command": "fetch"}
    for body, cause in [
        (b"", "JSON object"),
        (b"status", "JSON object"),
        (b"[1]", "JSON object"),
        (b'{"schema": 1, "command": "\xff"}', "JSON object"),
        (b'{"x": ' + b"[" * 4000, "JSON object"),
        (b" " * 1_000_000, "at most 4096 bytes"),
        ({"command": "status"}, "`schema`"),
        ({"schema": 2, "command": "status"}, "schema 1 only"),
        ({"schema": 1, "command": "stop"}, "no command 'stop'"),
        (fetch | {"first_seq": -1}, "first_seq"),
        (fetch | {"last_seq": "9"}, "last_seq"),
        (fetch | {"topic": "samples"}, "are kept"),
        (fetch | {"run": "another"}, "that run is over"),
    ]:
        assert cause in ask(link, body)["error"]
    link.send_multipart([json.dumps(STATUS).encode(), b"more"])
    assert "one frame" in link.recv_json()["error"]

    anything = st.none() | st.integers() | st.floats() | st.text() | st.lists(st.integers())
    fields = st.sampled_from(["schema", "command", "run", "topic", "first_seq", "last_seq"])

    @given(st.binary() | st.dictionaries(fields, anything).map(lambda more: fetch | more))
    def is_answered(body):
        assert ask(link, body)["type"] in ("error", "records")

    is_answered()
    assert ask(link, STATUS)["windows"] == 19


def test_clients_that_misbehave_do_not_hold_up_another(measured, bare, monkeypatch):
    # With time slowed, these requests are a flood however busy the machine is.
    monotonic, now_s = time.monotonic, time.monotonic()
    monkeypatch.setattr(time, "monotonic", lambda: now_s + (monotonic() - now_s) / 100)
    bare(zmq.REQ, measured.control).send(b" " * 5_000_000)
    never_reads = bare(zmq.REQ, measured.control)
    never_reads.send_json(STATUS)
    flood = bare(zmq.DEALER, measured.control)
    for _ in range(900):
        flood.send_json(STATUS)
    with socket.create_connection(split_endpoint(measured.control)) as browser:
        browser.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert ask(bare(zmq.REQ, measured.control, req_correlate=1), STATUS)["windows"] == 19
    answers = [flood.recv_json() for _ in range(900)]
    assert answers[0]["type"] == "status"
    assert any("slow down" in answer.get("error", "") for answer in answers)


def test_answers_that_are_never_read_are_not_kept_without_limit(measured, bare, until, caplog):
    greedy = [bare(zmq.DEALER, measured.control, rcvhwm=1) for _ in range(3)]

    def dropped():
        for link in greedy:
            if link.poll(0, zmq.POLLOUT):
                for _ in range(4):
                    link.send_json({"schema": 1, "command": "fetch"})
        return measured.status().windows == 19 and "Hung up" in caplog.text

    until(dropped)
