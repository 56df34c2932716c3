"""The `dashboard` command, and which requests its server accepts."""

import re
import signal
import socket
import sys

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st


def test_only_our_own_host_names_and_pages_are_served(start_publisher, start_dashboard):
    dashboard = start_dashboard(*start_publisher().endpoints, "--allow-host", "Lab.Example.com")
    own = f"127.0.0.1:{dashboard.port}"
    for host in (own, "localhost:8080", "LOCALHOST", "[::1]:6149", "lab.example.com"):
        assert dashboard.request("/", Host=host).status == 200, host
    for origin in (f"http://{own}", "https://lab.example.com"):
        assert dashboard.request("/", Origin=origin).status == 200, origin

    hosts = ["other.example", "localhost.other.example", "localhost@other.example", "192.0.2.1", ""]
    origins = ["http://other.example", "null", "http://127.0.0.1:1", f"http://{own}.other.example"]
    for path in ("/", "/metrics", "/page/live", "/page/trend", "/static/main.js"):
        for host in hosts:
            refusal = dashboard.request(path, Host=host)
            assert (refusal.status, "--allow-host" in refusal.text) == (403, True), (path, host)
        for origin in origins:
            assert dashboard.request(path, Origin=origin).status == 403, (path, origin)

    ours = st.sampled_from(["localhost", "127.0.0.1", own, "[::1]", "lab.example.com"])

    @given(ours, st.text("a1.-_:@/\\#?%[] ,", max_size=4), st.booleans())
    def a_name_that_only_holds_ours_is_refused(name, joint, ours_first):
        host = f"{name}{joint}other.example" if ours_first else f"other.example{joint}{name}"
        assert dashboard.request("/", Host=host).status in (400, 403)
        assert dashboard.request("/", Origin=f"http://{host}").status == 403

    a_name_that_only_holds_ours_is_refused()


def test_it_serves_nothing_but_its_own_files(start_publisher, start_dashboard):
    dashboard = start_dashboard(*start_publisher().endpoints)
    for method in ("POST", "PUT", "DELETE", "PATCH"):
        assert dashboard.request("/metrics", method).status == 405
    for path in ("/static/../server.py", "/static/..%2Fserver.py", "/static/", "/other"):
        assert dashboard.request(path).status == 404
    for query in ("", "quantity=rms&span_s=7", "quantity=unit&span_s=120"):
        assert dashboard.request(f"/page/trend?{query}").status == 400
    assert dashboard.request("/page/live").status == 400
    with socket.create_connection(("127.0.0.1", dashboard.port)) as link:
        link.sendall(b"\x16\x03\x01 this is not HTTP\r\n\r\n")
        assert b" 400 " in link.recv(100)

    policy = dashboard.request("/").getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert "text/javascript" in dashboard.request("/static/main.js").getheader("Content-Type")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_it_listens_on_loopback_only_and_stops_quietly(start_publisher, start_dashboard, stop):
    dashboard = start_dashboard(*start_publisher().endpoints)
    sockets = psutil.Process(dashboard.process.pid).net_connections()
    assert [s.laddr.ip for s in sockets if s.status == "LISTEN"] == ["127.0.0.1"]
    dashboard.process.send_signal(stop)
    assert dashboard.process.wait(60) == 0


def test_a_port_in_use_is_a_clear_error(cli, start_publisher):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("dashboard", "--port", taken.getsockname()[1], *start_publisher().endpoints)
    assert done.returncode == 2
    assert "in use" in done.stderr
    assert "--port" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--daemon a P C --daemon a P C", "two daemons are named 'a'"),
        ("--daemon a P C --publish P", "takes the place of --publish"),
        ("--daemon a P 6148", "'6148' is not an endpoint"),
        ("--daemon a P C --daemon b P C --history x.db", "write NAME=FILE"),
        ("--daemon a P C --history notes.txt", "is not a history"),
        ("--daemon a P C --allow-host http://lab", "is not a host name"),
        ("--daemon a P C --daemon-key b x y", "use one of a"),
    ],
)
def test_a_wrong_option_is_named(cli, tmp_path, start_publisher, arguments, message):
    publisher = start_publisher()
    (tmp_path / "notes.txt").write_text("This is no database. " * 20)
    words = [{"P": publisher.publish, "C": publisher.control}.get(w, w) for w in arguments.split()]
    done = cli("dashboard", "--port", 0, *words, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr


def test_what_is_no_record_is_reported_and_survived(start_publisher, start_dashboard, until):
    publisher = start_publisher()
    dashboard = start_dashboard(*publisher.endpoints)
    dashboard.metrics_when(("window_valid", "default"), 1)
    for body, message in [
        (b"\xff", "not a harmonicd record"),
        (b'{"schema": 99}', "upgrade harmonicd"),
    ]:
        publisher.raw.append([b"status", body])
        until(lambda message=message: message in dashboard.process.log.read_text())
    publisher.changes = {"frequency_hz": 49.5, "time": "not a time"}
    dashboard.metrics_when(("frequency_hertz", "default"), 49.5)


def test_each_daemon_has_its_own_keys_and_silence_is_explained(
    cli, tmp_path, start_daemon, start_publisher, start_dashboard, until
):
    assert cli("keys", "bench", "clients/page", cwd=tmp_path).returncode == 0
    (tmp_path / "bench.toml").write_text(
        '[source]\nkind = "simulated"\nsample_rate_hz = 5000\nchannel_count = 1\n'
        '[endpoints]\nsecret_key_file = "bench.key_secret"\nallowed_keys_dir = "clients"\n'
    )
    daemon = start_daemon("--config", tmp_path / "bench.toml", wait=False)
    mute = start_publisher()
    mute.speaking = False
    keys = [tmp_path / "bench.key", tmp_path / "clients/page.key_secret"]
    dashboard = start_dashboard(
        *["--daemon", "right", daemon.publish, daemon.control, "--daemon-key", "right", *keys],
        *["--daemon", "astray", mute.publish, daemon.control, "--daemon-key", "astray", *keys],
        *["--daemon", "keyless", daemon.publish, daemon.control],
    )
    metrics = dashboard.metrics_when(("window_valid", "right"), 1)
    assert metrics["voltage_volts", "right", "U1"] == pytest.approx(230, rel=1e-3)
    assert metrics["up", "astray"] == metrics["up", "keyless"] == 0
    for reason in (f"astray: .*nothing arrives from {mute.publish}", "keyless: .*--server-key"):
        until(lambda reason=reason: re.search(reason, dashboard.process.log.read_text()))
