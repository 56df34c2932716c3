"""A simulated thermostat heater, through the real commands."""

import csv
import json
import subprocess
import tomllib

import numpy as np
import pytest

from harmonicd.config.settings import Settings
from harmonicd.config.templates import examples
from harmonicd.drivers.simulated.device import SimulatedDevice

RATE_HZ = 6400
COLUMNS = ["--voltage", 1, "--current", 2, "--rate", RATE_HZ]
FLICKER = ["--standard", "iec61000-3-3", "--json"]


def heater(seconds, stiff=False, cycle_s=6):
    text = examples()["flicker"].replace("_s = 6", f"_s = {cycle_s}")
    text = text.replace(
        "12_800", f"{RATE_HZ}\npaced = false\nblock_s = 0.2\nduration_s = {seconds}"
    )
    return (
        text.replace("_ohm = 0.4", "_ohm = 0").replace("_ohm = 0.25", "_ohm = 0") if stiff else text
    )


def record(path, text):
    settings = Settings.model_validate(tomllib.loads(text))
    device = SimulatedDevice(settings.source, settings.channels)
    device.open()
    device.start()
    np.save(path, np.hstack([block.samples for block in iter(device.read, None)]).T)
    return path


def values(verdict):
    return {check["quantity"]: check["value"] for check in verdict["checks"] if check["value"]}


@pytest.mark.slow
def test_it_fails_on_a_real_impedance_and_alike_on_a_simulated_one(cli, tmp_path):
    done = cli("judge", record(tmp_path / "real.npy", heater(610)), *COLUMNS, *FLICKER)
    real = json.loads(done.stdout)
    assert (done.returncode, real["source"]["verdict"]) == (1, "pass")
    drop = 100 - 100 / abs(1 + (0.4 + 0.25j) * 2500 / 230**2)
    assert values(real)["dc"] == pytest.approx(drop, rel=0.002)

    reports = [tmp_path / f"both.{suffix}" for suffix in ("html", "json", "csv")]
    flags = ["--simulate-impedance", "--standard", "iec61000-3-2", "--class", "A"]
    flags += [word for path in reports for word in ("--report", path)]
    stiff = record(tmp_path / "stiff.npy", heater(610, stiff=True))
    done = cli("judge", stiff, *COLUMNS, *FLICKER, *flags)
    simulated, harmonics = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, simulated["verdict"], harmonics["verdict"]) == (1, "fail", "pass")
    assert values(simulated) == pytest.approx(values(real), rel=0.03)
    page, saved, table = (path.read_text("utf-8") for path in reports)
    assert json.loads(saved) == [simulated, harmonics]
    assert page.count("<svg") == 7 and "Pre-compliance result" in page
    rows = list(csv.DictReader(table.splitlines()))
    assert [row["quantity"] for row in rows[:6]] == ["pst", "plt", "dc", "dmax", "tmax", ""]


def test_behind_the_impedance_the_harmonic_test_says_why_it_is_invalid(cli, tmp_path):
    path = record(tmp_path / "a.npy", heater(45, cycle_s=15).replace("2500", "5000"))
    done = cli("judge", path, *COLUMNS, *FLICKER, "--standard", "iec61000-3-2", "--class", "A")
    flicker, harmonics = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, flicker["verdict"], harmonics["verdict"]) == (3, "fail", "invalid")
    assert "Bypass it for harmonics" in harmonics["reasons"][-1]


@pytest.mark.slow
def test_slower_it_passes_live_and_its_flicker_is_logged(cli, spawn, start_daemon, tmp_path):
    """The daemon runs as fast as it can. Table 5 has Pst 1 for 2.715 % once a minute."""
    bench, history = tmp_path / "bench.toml", tmp_path / "bench.db"
    bench.write_text(heater(10**6, cycle_s=60).replace(str(RATE_HZ), "1600"))
    daemon = start_daemon("--config", bench, "--max-order", 2)
    logger = spawn("log", history, "--interval", "10min", *daemon.endpoints)
    watch = ["watch", "--json", "--include", "flicker", *daemon.endpoints]
    with (tmp_path / "lines").open("wb") as lines:
        watcher = spawn(*watch, stdout=lines, stdin=subprocess.DEVNULL)
        found = json.loads(cli("judge", *FLICKER, *daemon.endpoints).stdout)
    assert (found["verdict"], values(found)["pst"]) == (
        "pass",
        pytest.approx(1.862 / 2.715, rel=0.02),
    )
    assert "Pinst U1" in cli("status", *daemon.endpoints).stdout
    for process in (watcher, logger):
        process.terminate()
        process.wait(30)
    assert b'"type":"flicker"' in (tmp_path / "lines").read_bytes()
    table = tmp_path / "table.csv"
    cli("export", history, "--include", "flicker", "--quantity", "pst", "-o", table)
    rows = list(csv.DictReader(table.read_text("utf-8").splitlines()))
    assert {(row["interval"], row["channel"], row["quantity"]) for row in rows} == {
        ("10min", "U1", "pst")
    }
