"""The examples of docs/how-to/extend.md, applied to a copy of the source and run as by a user."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
PAGE = (ROOT / "docs" / "how-to" / "extend.md").read_text(encoding="utf-8")
RATE_HZ = 10_000
COLUMNS = ["--voltage", 1, "--current", 2, "--rate", RATE_HZ]


def write_files(folder, wanted):
    for name, text in re.findall(r"^```\w+\n# (\S+)\n(.*?)^```", PAGE, re.S | re.M):
        if wanted(name):
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")


def apply_diffs(folder):
    diffs = "".join(re.findall(r"^```diff\n(.*?)^```", PAGE, re.S | re.M))
    for name, hunks in re.findall(r"^--- (\S+)\n(.*?)(?=^--- |\Z)", diffs, re.S | re.M):
        text = (folder / name).read_text(encoding="utf-8")
        for hunk in hunks.split("@@\n"):
            lines = hunk.splitlines(keepends=True)
            old, new = ("".join(n[1:] for n in lines if n[0] != other) for other in "+-")
            assert text.count(old) == 1, (name, old)
            text = text.replace(old, new)
        (folder / name).write_text(text, encoding="utf-8")


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The environment of a harmonicd with the meter, the topic, the quantity and the standard."""
    folder = tmp_path_factory.mktemp("extended")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = project["tool"]["setuptools"]["package-dir"]
    for source in packages.values():
        shutil.copytree(
            ROOT / source, folder / source, ignore=shutil.ignore_patterns("__pycache__")
        )
    write_files(folder, lambda name: name.startswith(("dsp/", "src/")))
    apply_diffs(folder)
    for package, source in packages.items():
        (folder / source).rename(folder / package.replace(".", "/"))
    return os.environ | {"PYTHONPATH": str(folder)}


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """4 s of a voltage with 5 % of order 5, and a current of 2 A with 1 A of order 3."""
    angle = 2 * np.pi * 50 * np.arange(4 * RATE_HZ) / RATE_HZ
    voltage = 325 * (np.sin(angle) + 0.05 * np.sin(5 * angle))
    current = 2**0.5 * (2 * np.sin(angle) + np.sin(3 * angle))
    path = tmp_path_factory.mktemp("recording") / "bench.npy"
    np.save(path, np.stack([voltage, current], axis=1))
    return path


def test_a_meter_a_topic_a_quantity_and_a_standard(
    extended, recording, cli, spawn, start_daemon, free_port, tmp_path
):
    """In one test, since the copy has to compile its kernels."""
    k_factor = (4 + 9 * 1) / (4 + 1)
    table = tmp_path / "table.csv"
    chosen = ["--quantity", "k_factor", "--channel", "I1"]
    done = cli("analyze", recording, *COLUMNS, "--output", table, *chosen, env=extended)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    assert {row["interval"] for row in rows} >= {"window", "3s"}
    values = [float(row[key]) for row in rows for key in ("value", "smoothed", "max") if row[key]]
    assert values == pytest.approx([k_factor] * 2 * len(rows), rel=1e-5)

    report = tmp_path / "report.html"
    judge = ["judge", recording, *COLUMNS, "--standard", "house-rule", "--skip", 1, "--json"]
    passed = cli(*judge, env=extended)
    failed = cli(*judge, "--thd-limit", 4, "--report", report, env=extended)
    assert (passed.returncode, failed.returncode) == (0, 1)
    [check] = json.loads(failed.stdout)["checks"]
    assert (check["phase"], check["limit"], check["verdict"]) == ("U1", 4, "fail")
    assert check["value"] == pytest.approx(5, rel=1e-5)
    page = report.read_text(encoding="utf-8")
    assert "<h1>Supply quality</h1>" in page and "<td>5.000 %</td><td>4.000 %</td>" in page
    assert "--rsce does not apply" in cli(*judge, "--rsce", 50, env=extended).stderr

    history = tmp_path / "bench.db"
    daemon = start_daemon("--replay", recording, *COLUMNS, env=extended, wait=False)
    logger = spawn("log", history, *daemon.endpoints, env=extended)
    assert daemon.process.wait(120) == 0
    code = (
        "import pathlib, sys, time\n"
        "from harmonicd.storage.history.export import read_messages\n"
        "while not (found := list(read_messages(pathlib.Path(sys.argv[1]), ['peaks']))):\n"
        "    time.sleep(0.1)\n"
        "print(*(f'{r.seq} {r.start} {r.end} {r.peaks[\"U1\"]}' for r in [found[0].decode()]))"
    )
    logged = subprocess.check_output(
        [sys.executable, "-c", code, history], env=extended, timeout=60
    )
    assert [*map(float, logged.split())] == pytest.approx([0, 0, 4 * RATE_HZ, 325 * 1.05])
    logger.terminate()
    assert cli("export", history, "--output", table, env=extended).returncode == 0


def test_a_source_kind_in_a_package_of_its_own(cli, start_daemon, tmp_path):
    write_files(tmp_path, lambda name: "tone" in name)
    bench, site = tmp_path / "tone.toml", tmp_path / "site"
    assert 'must be "simulated", "ni" or "stream"' in cli("config", "check", bench).stderr

    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", site, tmp_path / "harmonicd-tone"], check=True)
    env = os.environ | {"PYTHONPATH": str(site)}
    assert "tone, 10000 S/s" in cli("config", "check", bench, env=env).stdout
    daemon = start_daemon("--config", bench, env=env)
    window = json.loads(cli("watch", "--json", "--count", 1, *daemon.endpoints).stdout)
    assert window["frequency_hz"] == pytest.approx(59.5)
    assert window["channels"]["U1"]["rms"] == pytest.approx(120)

    bench.write_text(bench.read_text().replace("frequency_hz", "frequency"))
    refusal = cli("config", "check", bench, env=env).stderr
    assert "source.frequency: unknown key; did you mean frequency_hz?" in refusal

    (site / "harmonicd_tone.py").write_text("import a_missing_driver")
    assert 'kind "tone" cannot be loaded' in cli("config", "check", bench, env=env).stderr
    bench.write_text('[source]\nkind = "simulated"\nsede = 1')
    assert "did you mean seed?" in cli("config", "check", bench, env=env).stderr
