"""`harmonicd judge` as a process: on real signals, and against real daemons."""

import contextlib
import json
import signal
import subprocess
import sys
import time
from hashlib import sha256

import numpy as np
import pytest

from harmonicd.config import load_settings
from harmonicd.drivers.factory import make_source

RATE_HZ = 12800
ONE_PHASE = ("--voltage", 1, "--current", 2, "--rate", RATE_HZ)
BENCH = f"""
[source]
kind = "simulated"
sample_rate_hz = {RATE_HZ}
channel_count = 2
paced = {{paced}}
[source.load]
kind = "{{load}}"
power_w = 300
"""


def by_class(name):
    return "--standard", "iec61000-3-2", "--class", name, "--json"


def angles(seconds, frequency_hz=50.0):
    return 2 * np.pi * frequency_hz * np.arange(int(seconds * RATE_HZ)) / RATE_HZ + 0.4


def wave(angle, rms_by_order):
    return sum(rms * 2**0.5 * np.sin(order * angle) for order, rms in rms_by_order.items())


@pytest.fixture
def save(tmp_path):
    def write(*channels):
        np.save(tmp_path / "recording.npy", np.stack(channels, axis=1))
        return tmp_path / "recording.npy"

    return write


def result(done, code):
    assert done.returncode == code, done.stdout + done.stderr
    return json.loads(done.stdout)


def means(record, phase="I1"):
    return {each["order"]: each["mean_a"] for each in record["phases"][phase]["orders"]}


def test_three_phases_at_60_hz_with_reports(cli, save, tmp_path):
    phases = [angles(20, 60.1) - k * 2 * np.pi / 3 for k in range(3)]
    currents = [wave(angle, {1: 5, 5: a}) for angle, a in zip(phases, (1, 1.15, 0.5), strict=True)]
    path = save(*(wave(angle, {1: 230}) for angle in phases), *currents)
    columns = [f"--{'voltage' if n < 4 else 'current'}={n}" for n in range(1, 7)]
    reports = [f"--report={tmp_path / name}" for name in ("r.html", "r.json", "r.csv")]
    done = cli("judge", path, *columns, "--rate", RATE_HZ, *by_class("A"), *reports, "--detail=A=b")
    record = result(done, 1)
    assert [means(record, name)[5] for name in record["phases"]] == pytest.approx([1, 1.15, 0.5])
    assert (record["power_w"], record["worst"]["phase"]) == (pytest.approx(3450, rel=1e-5), "I2")
    assert (record["source"]["verdict"], record["details"]) == ("pass", {"A": "b"})
    assert json.loads((tmp_path / "r.json").read_text("utf-8")) == record
    assert (tmp_path / "r.html").read_text("utf-8").count("<svg") == 7

    assert record["instrument"]["sha256"] == {path.name: sha256(path.read_bytes()).hexdigest()}
    record["phases"]["I3"]["orders"][3]["mean_a"] += 0.06
    (tmp_path / "other.json").write_text(json.dumps(record))
    done = cli("judge", "--compare", tmp_path / "r.json", tmp_path / "other.json")
    assert (done.returncode, "the same recording" in done.stdout) == (3, True)
    record["instrument"]["sha256"] = {}
    (tmp_path / "other.json").write_text(json.dumps(record))
    done = cli("judge", "--compare", tmp_path / "r.json", tmp_path / "other.json")
    assert done.returncode == 1
    assert "I3 order 5: 0.5 A and 0.56 A differ by 5.3 % of the limit" in done.stdout


def test_a_lamp_is_switched_on_and_passes_by_its_waveform(cli, save):
    angle = angles(27)
    half_deg = np.degrees(angle) % 180

    def hump(centre_deg, width_deg):
        return np.cos(np.pi * np.clip((half_deg - centre_deg) / width_deg, -0.5, 0.5)) ** 2

    current = np.sign(np.sin(angle)) * (0.22 * hump(58, 60) + 0.09 * hump(85, 70))
    current[: 5 * RATE_HZ] = 0
    current[5 * RATE_HZ : 6 * RATE_HZ] *= 5
    record = result(
        cli("judge", save(wave(angle, {1: 230}), current), *ONE_PHASE, *by_class("C")), 0
    )
    assert [way["verdict"] for way in record["alternatives"]] == ["fail", "pass", "fail"]
    assert record["observation"]["start_s"] == pytest.approx(15.1, abs=0.15)
    flowing = half_deg[-256:][np.abs(current[-256:]) > 0.05 * current[-256:].max()]
    found = record["angles"]["I1"]
    assert (found["start_deg"], found["end_deg"]) == pytest.approx(
        (flowing.min(), flowing.max()), abs=360 / 256
    )


@pytest.mark.parametrize("seconds", [0.07, 2])
def test_a_short_capture_is_invalid_but_shows_its_orders(cli, save, seconds):
    angle = angles(seconds)
    path = save(wave(angle, {1: 230}), wave(angle, {1: 2, 5: 1.3}))
    done = cli("judge", path, *ONE_PHASE, *by_class("A"))
    record = result(done, 3)
    fifth = record["phases"]["I1"]["orders"][3]
    assert (fifth["mean_a"], fifth["verdict"]) == (pytest.approx(1.3, rel=1e-3), "fail")
    assert record["indicative"] and "too short" in record["reasons"][0]
    assert "locked" not in done.stderr and "--waive" not in done.stdout


def test_three_wire(cli, save):
    phases = [angles(11) - k * 2 * np.pi / 3 for k in range(3)]
    u1, u2, u3 = (wave(angle, {1: 230}) for angle in phases)
    # At this power factor one wattmeter reads negative, though no probe is reversed.
    i1, i2, i3 = (wave(angle - np.radians(70), {1: 5}) for angle in phases)
    columns = [f"--{'voltage' if n < 3 else 'current'}={n}" for n in range(1, 6)]
    flags = (*columns, "--wiring=3p3w", "--rate", RATE_HZ, "--skip=0", *by_class("A"))
    record = result(cli("judge", save(u1 - u3, u2 - u3, i1, i2, i3), *flags), 0)
    assert record["power_w"] == pytest.approx(3450 * np.cos(np.radians(70)), rel=1e-4)
    record = result(cli("judge", save(u1 - u3, u2 - u3, -i1, i2, i3), *flags), 3)
    assert "wrong way round" in record["reasons"][0]


def test_a_damaged_recording_of_a_current_alone(cli, save):
    current = wave(angles(12), {1: 2, 3: 0.5})
    current[5 * RATE_HZ] = np.nan
    flags = ("--current=1", "--rate", RATE_HZ, "--skip=0", *by_class("A")[:-1])
    done = cli("judge", save(current), *flags)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (3, "INVALID")
    assert "bad_samples" in done.stdout
    assert "The supply could not be checked" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--report", "absent/report.html"], "cannot write in"),
        (["--rate", 1000], "leave out --rate"),
        (["a.npy"], "leave out --publish"),
        (["--compare", "a.json", "b.json"], "not for --compare"),
    ],
)
def test_mistakes_are_found_before_the_test(cli, free_port, tmp_path, arguments, message):
    endpoints = [f"--{name}=tcp://127.0.0.1:{free_port()}" for name in ("publish", "control")]
    done = cli("judge", *by_class("A"), *endpoints, *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def simulate(config, seconds):
    blocks, count = [], 0
    with contextlib.closing(make_source(load_settings(config))) as source:
        source.open()
        source.start()
        while count < seconds * RATE_HZ:
            blocks.append(source.read().samples)
            count += blocks[-1].shape[1]
    return np.concatenate(blocks, axis=1)


def wait_for_progress(process):
    deadline = time.monotonic() + 90
    while "observed" not in process.log.read_text():
        assert process.poll() is None and time.monotonic() < deadline, process.log.read_text()
        time.sleep(0.05)


def finish(process, code):
    record = json.loads(process.communicate(timeout=120)[0])
    assert process.returncode == code, record["reasons"]
    return record


@pytest.mark.skipif(sys.platform == "win32", reason="sends signals")
def test_live(cli, spawn, start_daemon, free_port, save, tmp_path):
    """Each case needs 10 s of real time, so they all run at once."""
    daemons = {}
    for load in ("rectifier", "pfc"):
        for paced in ("true", "false"):
            (tmp_path / f"{load}-{paced}.toml").write_text(BENCH.format(load=load, paced=paced))
        daemons[load] = start_daemon("--config", tmp_path / f"{load}-true.toml")

    def judge(endpoints, *flags):
        return spawn(
            "judge", *by_class("D"), "--skip=0", *endpoints, *flags, stdout=subprocess.PIPE
        )

    live = {load: judge(daemon.endpoints, "--duration=10") for load, daemon in daemons.items()}
    interrupted, orphaned = (judge(daemons["rectifier"].endpoints) for _ in range(2))
    victim = start_daemon("--config", tmp_path / "pfc-true.toml")
    forsaken = judge(victim.endpoints)
    alone = judge([f"--{name}=tcp://127.0.0.1:{free_port()}" for name in ("publish", "control")])

    wait_for_progress(forsaken)
    victim.process.kill()
    wait_for_progress(interrupted)
    assert "worst I1 order" in interrupted.log.read_text()
    interrupted.send_signal(signal.SIGINT)
    record = finish(interrupted, 3)
    assert record["partial"] and record["failures"]
    assert "interrupted" in record["reasons"][0]

    for load, code in (("rectifier", 1), ("pfc", 0)):
        path = save(*simulate(tmp_path / f"{load}-false.toml", 21))
        offline = result(cli("judge", path, *ONE_PHASE, *by_class("D"), "--duration=10"), code)
        record = finish(live[load], code)
        assert record["verdict"] == offline["verdict"] == ("fail" if code else "pass")
        assert record["power_w"] == pytest.approx(300, rel=1e-3)
        assert means(record) == pytest.approx(means(offline), rel=1e-3, abs=1e-4)
        assert len(record["failures"]) == len(offline["failures"])

    wait_for_progress(orphaned)
    daemons["rectifier"].process.terminate()
    assert "The daemon stopped" in finish(orphaned, 3)["reasons"][0]
    assert "went silent" in finish(forsaken, 3)["reasons"][0]
    assert "No daemon" in finish(alone, 3)["reasons"][0]


@pytest.mark.parametrize(("other_hz", "verdict"), [(50, "pass"), (50.1, "invalid")])
def test_a_short_first_window_is_passed_over_and_a_stray_voltage_is_not(
    cli, tmp_path, other_hz, verdict
):
    t = np.arange(13 * 6400) / 6400
    u1, u2 = (325.27 * np.sin(2 * np.pi * hz * t) for hz in (50, other_hz))
    np.save(tmp_path / "bench.npy", np.array([u1, u2 * np.where(t < 0.11, 1, 0.8), u1 / 100]).T)
    given = [tmp_path / "bench.npy", "--rate=6400", "--voltage=1", "--voltage=2", "--current=3"]
    first = json.loads(cli("analyze", *given, "--json").stdout.splitlines()[0])
    assert "short_window" in first["flags"] or verdict == "invalid"
    test = ["--standard", "iec61000-3-2", "--class", "A", "--skip", 1, "--duration", 10]
    record = json.loads(cli("judge", *given, *test, "--json").stdout)
    assert record["verdict"] == verdict
    assert any("off_frequency" in reason for reason in record["reasons"]) == (verdict == "invalid")
