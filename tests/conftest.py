"""Fixtures that every folder's tests share: the real command line and real daemon processes."""

import os
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# A shell starts a background job with Ctrl-C ignored, which the tests' processes would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Hundreds of processes import the package, and each would compile it anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

ROOT = Path(__file__).parent.parent
HARMONICD = [sys.executable, "-m", "harmonicd"]


def pytest_sessionstart(session):
    """With empty caches, every worker would compile the same kernels at the same time."""
    if session.config.getoption("numprocesses", None):
        subprocess.run(
            [sys.executable, "-c", "import harmonicd.dsp.warming as w; w.warm_up()"], check=True
        )


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def recordings():
    folder = ROOT.parent / "shared" / "recordings"
    if not folder.is_dir():
        pytest.skip("the third-party recordings are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def need():
    """need(found, "gcc"): skip for want of a program, except in CI, where that is a failure."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
        return found

    return check


@pytest.fixture(scope="session")
def cli():
    """cli("analyze", path) runs the command to its end, and never lets a traceback pass."""

    def run(*args, timeout=180, **options):
        done = subprocess.run(
            [*HARMONICD, *map(str, args)],
            capture_output=True,
            encoding="utf-8",
            timeout=timeout,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def free_port():
    """A loopback port that is free, from a range of this process's own below the ephemeral one."""
    first = 10000 + os.getpid() % 100 * 200
    turn = iter(range(10**6))

    def find():
        for step in turn:
            with socket.socket() as probe:
                try:
                    probe.bind(("127.0.0.1", first + step % 200))
                except OSError:
                    continue
                return probe.getsockname()[1]

    return find


@pytest.fixture
def spawn(tmp_path):
    """spawn("log", path) starts a command, with its stderr in `.log`; it ends with the test."""
    started = []

    def start(*args, prefix=(), **options):
        command = [*prefix, *HARMONICD, *map(str, args)]
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("wb") as stderr:
            process = subprocess.Popen(command, stderr=stderr, **options)
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        with process:
            process.kill()


@dataclass
class RunningDaemon:
    process: subprocess.Popen
    publish: str
    control: str

    @property
    def endpoints(self):
        return ["--publish", self.publish, "--control", self.control]


@pytest.fixture
def start_daemon(spawn, free_port, cli):
    """start_daemon("--config", path) runs a daemon on free ports, by default until it is healthy.

    `like=` takes the endpoints of an earlier daemon, for a restart.
    """

    def start(*args, wait=True, like=None, **options):
        publish = like.publish if like else f"tcp://127.0.0.1:{free_port()}"
        control = like.control if like else f"tcp://127.0.0.1:{free_port()}"
        process = spawn("run", *args, "--publish", publish, "--control", control, **options)
        if wait:
            health = cli("health", "--wait", 90, "--control", control)
            assert health.returncode == 0, health.stdout + process.log.read_text()
        return RunningDaemon(process, publish, control)

    return start


@pytest.fixture
def spawn_on_small_disk(tmp_path, spawn):
    """Starts a command for which `tmp_path / "disk"` is a tmpfs of 2 MB, all taken by the file
    `filler`. It is mounted for that process alone; the test reaches it as `.disk`."""
    disk = tmp_path / "disk"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=2m tmpfs "$0" && { cat /dev/zero > "$0/filler"; exec "$@"; }'
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(disk)]
    try:
        subprocess.run([*mounted, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system lets no process mount a tmpfs of its own")

    def start(*args):
        process = spawn(*args, prefix=mounted)
        process.disk = type(disk)(f"/proc/{process.pid}/root{disk}")
        return process

    return start
