"""What subscribers get, and what they can cost."""

import contextlib
import json
import select
import socket
import threading
import time

import numpy as np
import pytest
import zmq

from harmonicd.client import (
    Aggregate,
    Missed,
    Restarted,
    Samples,
    Spectrum,
    Status,
    Waveform,
    Window,
    split_endpoint,
)
from harmonicd.measurement.reporter import Reporter


class Cable:
    """Relays one TCP connection at a time, while it is plugged in."""

    def __init__(self, port, target):
        self.endpoint = f"tcp://127.0.0.1:{port}"
        self.plugged, self._closed = True, False
        self._target = split_endpoint(target)
        self._listener = socket.create_server(("127.0.0.1", port))
        self._thread = threading.Thread(target=self._relay)
        self._thread.start()

    def _relay(self):
        while not self._closed:
            if select.select([self._listener], [], [], 0.02)[0]:
                with contextlib.suppress(OSError), self._listener.accept()[0] as near:
                    self._carry(near)

    def _carry(self, near):
        with socket.create_connection(self._target) as far:
            while self.plugged:
                for end in select.select([near, far], [], [], 0.02)[0]:
                    if not (data := end.recv(65536)) or not self.plugged:
                        return
                    (far if end is near else near).sendall(data)

    def close(self):
        self.plugged, self._closed = False, True
        self._thread.join()
        self._listener.close()


@pytest.fixture
def cabled(serve, make_card, free_port):
    # With this many channels, what a break misses takes several pages to fetch.
    served = serve(card := make_card(channels=6, live=False))
    with contextlib.closing(Cable(free_port(), served.publish)) as cable:
        yield card, served, cable


def of(kind, items):
    return [item for item in items if isinstance(item, kind)]


def window_number(seq):
    return lambda item: isinstance(item, Window) and item.seq == seq


@pytest.mark.parametrize(("break_s", "kept"), [(45, True), (61, False)])
def test_a_break_is_made_good_for_a_minute_and_after_that_reported(
    cabled, collect, until, monkeypatch, break_s, kept
):
    card, served, cable = cabled
    subscriber = served.subscribe("window", "aggregate/3s", publish=cable.endpoint)
    card.feed(1)
    items = collect(subscriber, window_number(3))
    cable.plugged = False
    card.feed(3)
    until(lambda: served.status().windows == 19)
    monotonic = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + break_s)
    card.feed(8)
    until(lambda: served.status().windows == 59)
    cable.plugged = True
    # Nothing more is measured: the status alone shows the subscriber what it lacks.
    items += collect(subscriber, lambda item: isinstance(item, Status) and item.windows == 59)

    run = served.status().run
    lost = [] if kept else [Missed(run, 4, 18), Missed(run, 0, 14, "aggregate/3s")]
    assert of(Missed, items) == lost
    expected = [seq for seq in range(59) if kept or not 4 <= seq <= 18]
    assert [window.seq for window in of(Window, items)] == expected
    assert [record.first_seq for record in of(Aggregate, items)] == [0] * kept + [15, 30]


def test_a_restart_is_noticed_and_the_new_run_comes_from_its_start(serve, make_card, collect):
    first = serve(make_card())
    subscriber = first.subscribe("window")
    old_run = first.status().run
    first.daemon.stop()
    first.join()
    second = serve(card := make_card(), like=first)
    card.feed(1)
    items = collect(subscriber, window_number(3))
    assert of(Restarted, items) == [Restarted(old_run, second.status().run)]
    assert [window.seq for window in of(Window, items)] == [0, 1, 2, 3]


def test_heavy_topics_are_made_only_while_someone_subscribes(
    serve, make_card, collect, until, monkeypatch
):
    asked, report = [], Reporter.report

    def spy(*args, spectrum, waveform):
        asked.append((spectrum, waveform))
        return report(*args, spectrum=spectrum, waveform=waveform)

    monkeypatch.setattr(Reporter, "report", spy)
    served = serve(card := make_card(live=False))
    card.feed(0.6)
    until(lambda: served.status().windows == 2)
    assert asked == [(False, False)] * 2

    subscriber = served.subscribe("samples", "spectrum", "wave")
    card.feed(0.4)
    items = collect(subscriber, lambda item: isinstance(item, Spectrum) and item.seq == 3)
    samples, waveform, spectrum = (of(kind, items)[0] for kind in (Samples, Waveform, Spectrum))
    assert samples.first_index == 2400
    assert np.array_equal(samples.array()[0], card.wave(np.arange(2400, 2600) / 4000))
    assert waveform.array()[0] == pytest.approx(card.wave(np.arange(32768) / 32768 / 5), abs=0.01)
    assert spectrum.array()[0, 10] == pytest.approx([0, 230 * 2**0.5], abs=0.01)

    subscriber.close()
    until(lambda: card.feed(0.2) or asked[-1] == (False, False))


def test_stalled_subscribers_are_dropped_and_cost_another_no_sample(
    serve, make_card, bare, until, monkeypatch
):
    # A status ends the wait that paces the loop below, so keep them rare.
    monkeypatch.setattr("harmonicd.daemon.net.publisher._STATUS_EVERY_S", 1.0)
    served = serve(card := make_card(rate_hz=200_000.0, channels=4, live=False))
    stalled = [bare(zmq.SUB, served.publish, rcvhwm=1) for _ in range(5)]
    for link in stalled:
        link.subscribe("")
        link.recv_multipart()
    recorder = served.subscribe("samples")

    index = 0
    while served.status().dropped_subscribers < len(stalled):
        # 64 MB may wait for them, and each second of this signal makes 12 MB of messages.
        assert index < 6 * 200_000
        card.feed(0.05)
        while not isinstance(samples := recorder.receive(60), Samples):
            assert samples is not None
        assert samples.first_index == index
        index += samples.shape[1]
        # Slower than real time once they are due, since a stall takes half a second to tell.
        if index > 3 * 200_000:
            assert not isinstance(recorder.receive(0.05), Samples)

    until(lambda: served.status().subscribers == 1)
    assert served.status().gaps == 0
    # One that reads again is connected again.
    uptime_s = served.status().uptime_s
    while json.loads(stalled[0].recv_multipart()[1]).get("uptime_s", 0) < uptime_s:
        pass
