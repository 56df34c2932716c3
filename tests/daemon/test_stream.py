"""A daemon on a stream: from a real sox, and from a sender that goes wrong."""

import shutil
import socket
import subprocess
import time

import numpy as np
import pytest

from harmonicd.client import Status, Subscriber, Window
from harmonicd.config import Settings
from harmonicd.daemon.clock import RateWatch
from harmonicd.drivers import make_source


def test_sox_on_standard_input(need, root, start_daemon, collect):
    sox = [need(shutil.which("sox"), "sox"), "-D", "-r", "48000", "-c", "2", "-n", "-t", "raw"]
    synth = ["-e", "signed", "-b", "16", "-", "synth", "20", "sine", "50", "sine", "250"]
    with subprocess.Popen([*sox, *synth, "vol", "0.65"], stdout=subprocess.PIPE) as sender:
        config = root / "config/examples/stream.toml"
        daemon = start_daemon("--config", config, stdin=sender.stdout, wait=False)
        with Subscriber(daemon.publish, daemon.control, ["window", "status"]) as subscriber:
            items = collect(subscriber, lambda item: isinstance(item, Status) and item.ended)
    assert (daemon.process.wait(60), items[-1].state, items[-1].gaps) == (0, "finished", 0)
    window = [item for item in items if isinstance(item, Window)][-2]
    assert (window.flags, window.seq > 95) == ([], True)
    assert window.channels["U1"].harmonic[1] == pytest.approx(325 / 2**0.5, rel=1e-4)
    assert window.channels["I1"].harmonic[5] == pytest.approx(0.65 * 25 / 2**0.5, rel=1e-4)


def test_a_stall_a_lost_connection_and_a_wrong_rate(serve, until, caplog):
    def send(link, seconds, speed=1.0):
        began_s = time.monotonic()
        for block in range(round(seconds * speed / 0.02)):
            link.sendall((325 * np.sin(np.arange(80) * np.pi / 40)).tobytes())
            time.sleep(max(0, began_s + (block + 1) * 0.02 / speed - time.monotonic()))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        path = f"tcp://127.0.0.1:{listener.getsockname()[1]}"
        source = {"kind": "stream", "path": path, "sample_rate_hz": 4000, "stall_s": 0.5}
        settings = {"source": source | {"dtype": "float64", "columns": 1}}
        settings["channels"] = [{"name": "U1", "quantity": "voltage", "input": "1"}]
        served = serve(make_source(Settings.model_validate(settings)))
        with listener.accept()[0] as link:
            send(link, 0.6)
            until(lambda: "stalled" in (served.status().reason or ""))
            send(link, 0.6)
            assert until(lambda: served.status().lost_samples) >= 0.45 * 4000
        with listener.accept()[0] as link:
            while "S/s, not 4000" not in (served.status().reason or ""):
                assert served.status().uptime_s < 60
                send(link, 0.5, speed=1.25)
            assert (served.status().health, served.status().gaps) == ("degraded", 2)
    assert "Health is failing" not in caplog.text


@pytest.mark.parametrize(("speed", "wrong"), [(1.01, False), (44.1 / 48, True), (2, True)])
def test_a_pause_and_its_burst_are_no_wrong_rate(speed, wrong):
    watch, problems = RateWatch(48_000), []
    for time_s in np.arange(0, 20, 0.1):
        late_s = 6.9 - time_s if 6 < time_s < 6.9 else 0
        watch.observe(round(48_000 * speed * time_s), round((time_s + late_s) * 1e9))
        problems.append(watch.problem)
    assert (any(problems), bool(problems[-1])) == (wrong, wrong)
