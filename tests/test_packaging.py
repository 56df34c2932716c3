"""The product as pip installs it, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
NOT_COPIED = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


@pytest.fixture(scope="module")
def clone(root, tmp_path_factory):
    return shutil.copytree(root, tmp_path_factory.mktemp("clone") / "it", ignore=NOT_COPIED)


@pytest.fixture(scope="module")
def installed(clone, tmp_path_factory):
    """(scripts, site-packages) of a new environment, with a wheel built from the sdist."""
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, clone)
    venv.create(folder / "venv")
    paths = sysconfig.get_paths("venv", {"base": folder / "venv", "platbase": folder / "venv"})
    scripts, site = Path(paths["scripts"]), Path(paths["purelib"])
    python = shutil.which("python", path=scripts)
    run(*PIP, "--python", python, "install", *OFFLINE, "--no-compile", *folder.glob("*.whl"))
    # Reuse this environment's dependencies. Python does not read the .pth files of a folder that
    # is added this way, so the editable install of the checkout stays out.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return scripts, site


def test_the_wheel_holds_every_source_file_under_the_one_name(root, clone, installed):
    _, site = installed
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    expected = {
        "/".join([*package.split(".")[1:], name])
        for package, folder in project["tool"]["setuptools"]["package-dir"].items()
        for name in contents(clone / folder)
        if not name.endswith((".pyi", ".c", ".h"))
    }
    assert set(contents(site / "harmonicd")) == expected
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"harmonicd", "borrowed.pth"}


def test_a_git_url_installs_the_same_files(clone, installed, need, tmp_path):
    git = need(shutil.which("git"), "git")
    repository = shutil.copytree(clone, tmp_path / "repository", ignore=NOT_COPIED)
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "All"]):
        run(git, *author, *step, cwd=repository)
    url = f"git+{repository.as_uri()}"
    run(*PIP, "install", *OFFLINE, "--no-compile", "--target", tmp_path / "site", url)
    assert contents(tmp_path / "site" / "harmonicd") == contents(installed[1] / "harmonicd")


def test_the_installed_daemon_runs_with_no_configuration(installed, free_port, tmp_path):
    scripts, site = installed
    command = shutil.which("harmonicd", path=scripts)
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    where = "import harmonicd.dsp as dsp; print(dsp.__file__)"
    assert str(site) in run(shutil.which("python", path=scripts), "-c", where, **options)

    control = ["--control", f"tcp://127.0.0.1:{free_port()}"]
    endpoints = ["--publish", f"tcp://127.0.0.1:{free_port()}", *control]
    with subprocess.Popen([command, "run", *endpoints], **options) as daemon:
        try:
            run(command, "health", "--wait", 240, *control, **options)
            record = json.loads(
                run(command, "watch", "--json", "--count", 1, *endpoints, **options)
            )
        finally:
            daemon.kill()
    assert list(record["channels"]) == ["U1", "U2", "U3", "I1", "I2", "I3"]
    assert record["channels"]["U1"]["rms"] == pytest.approx(230, rel=0.02)
    assert record["flags"] == []
