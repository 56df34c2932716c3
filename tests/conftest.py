"""Fixtures that all tests share. Use the cheapest one that can show what the test is about.

| To run | Use |
| --- | --- |
| a command to its end | `cli` |
| the same, where signals, pipes, imports or start-up are the point | `cli_process` |
| a command in the background | `spawn` |
| a daemon that the test only reads from | `shared_daemon` |
| a daemon for all the tests of one file | `start_module_daemon` |
| a daemon that the test stops, restarts or disturbs | `start_daemon` |

Mark tests of packaging and of long processes with `@pytest.mark.slow`. A test that uses a fixture
named `browser` gets that mark automatically. `quickstart.py test` runs them only with `--all`.
"""

import contextlib
import gc
import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

from harmonicd.cli import main
from harmonicd.client import DaemonUnreachable, request_status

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
# Without cached bytecode, every process that a test starts would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# The libraries hold so many objects that frequent collections would take a tenth of the time.
gc.set_threshold(100_000)
# `cli.main` sets this too, but it works only before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent
HARMONICD = [sys.executable, "-m", "harmonicd"]
PATIENCE_S = 90
# A process reads variables with these prefixes only as it starts, or as it loads a library.
START_UP_VARIABLES = (
    "PYTHON",
    "LD_",
    "NUMBA_",
    "OPENBLAS_",
    "MPL",
    "XDG_",
    "HOME",
    "LANG",
    "LC_",
    "TZ",
)
SMALL_BENCH = '[source]\nkind = "simulated"\nsample_rate_hz = 10000\nchannel_count = 2\n'


def pytest_sessionstart(session):
    """Compile the kernels once. With empty caches, all workers would do so at the same time."""
    if session.config.getoption("numprocesses", None):
        subprocess.run(
            [sys.executable, "-c", "import harmonicd.dsp.warming as w; w.warm_up()"], check=True
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "browser" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def root():
    """The top folder of the checkout."""
    return ROOT


@pytest.fixture(scope="session")
def recordings():
    """The folder of third-party recordings, which are not part of the repository."""
    folder = ROOT.parent / "shared" / "recordings"
    if not folder.is_dir():
        pytest.skip("the third-party recordings are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def need():
    """need(found, "gcc"): skip the test if a program is missing. In CI, fail it instead."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
        return found

    return check


@pytest.fixture(scope="session")
def until():
    """until(check) polls until `check()` returns a true value, and returns that value."""

    def wait(check):
        deadline = time.monotonic() + PATIENCE_S
        while not (result := check()):
            assert time.monotonic() < deadline, "the awaited condition never came"
            time.sleep(0.02)
        return result

    return wait


@pytest.fixture(scope="session")
def cli_process():
    """cli_process("analyze", path) runs a command to its end in a new process.

    It takes the options of `subprocess.run`, and returns its result, with `stdout` and `stderr` as
    text. A traceback fails the test.
    """

    def run(*args, timeout=180, **options):
        command = [*HARMONICD, *map(str, args)]
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", timeout=timeout, **options
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def cli(cli_process):
    """cli("analyze", path) runs a command to its end in this process, through `harmonicd.cli.main`.

    The result has `returncode`, `stdout` and `stderr`, as from `cli_process`. The options are
    `cwd`, `env` (the whole environment), `input` (text for stdin) and `timeout` in seconds.

    The command sees whatever the test has monkeypatched. An uncaught exception, a printed traceback
    or a Python warning fails the test. Signal handlers, logging, warning filters, the environment
    and the working directory are restored afterwards. Imported modules and their caches stay.

    Three kinds of call go to `cli_process` instead, since they cannot work in this process:
    `harmonicd run`, which may end with `os._exit`; an `env` that changes one of the
    `START_UP_VARIABLES`; and a call from a thread other than the main one.
    """

    def run(*args, timeout=180, cwd=None, env=None, input=""):
        args = [*map(str, args)]
        if _needs_process(args, env):
            return cli_process(*args, timeout=timeout, cwd=cwd, env=env, input=input)
        done = subprocess.CompletedProcess([*HARMONICD, *args], 0)
        with (
            contextlib.chdir(cwd or Path.cwd()),
            mock.patch.dict(os.environ, env or {}, clear=env is not None),
            mock.patch.object(sys, "argv", ["harmonicd", *args]),
            _standard_streams(input, done),
            _fresh_logging(),
            _restored_interpreter(),
            _time_limit(timeout),
        ):
            try:
                main()
            except SystemExit as stop:
                done.returncode = int(stop.code or 0)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


def _needs_process(args, env):
    changed = () if env is None else set(env.items()) ^ set(os.environ.items())
    return (
        (args[:1] == ["run"] and "--help" not in args)
        or any(name.startswith(START_UP_VARIABLES) for name, _ in changed)
        or threading.current_thread() is not threading.main_thread()
    )


@contextlib.contextmanager
def _standard_streams(text_in, done):
    """Point the three standard streams at temporary files, and put the output in `done`.

    The descriptors are redirected too, for C libraries and child processes.
    """
    with contextlib.ExitStack() as outer:
        files = [outer.enter_context(tempfile.TemporaryFile(buffering=0)) for _ in range(3)]
        files[0].write(text_in.encode())
        files[0].seek(0)
        with contextlib.ExitStack() as stack:
            for number, name in enumerate(("stdin", "stdout", "stderr")):
                saved = os.dup(number)
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, number)
                os.dup2(files[number].fileno(), number)
                stream = open(  # noqa: SIM115
                    number,
                    "r" if name == "stdin" else "w",
                    buffering=1 if name == "stderr" else -1,
                    encoding="utf-8",
                    errors="backslashreplace" if name == "stderr" else "strict",
                    closefd=False,
                )
                stack.enter_context(stream)
                stack.enter_context(mock.patch.object(sys, name, stream))
            yield
        done.stdout, done.stderr = map(_written_text, files[1:])


def _written_text(file):
    file.seek(0)
    return file.read().decode().replace("\r\n", "\n").replace("\r", "\n")


@contextlib.contextmanager
def _fresh_logging():
    """Give the command the logging set-up of a new process."""
    root, ours = logging.getLogger(), logging.getLogger("harmonicd")
    levels = root.level, ours.level
    # A daemon that runs in a thread of the test must not log to the command's stderr.
    other_threads = {thread.ident for thread in threading.enumerate()} - {threading.get_ident()}
    last_resort = logging.StreamHandler()
    last_resort.setLevel(logging.WARNING)
    last_resort.addFilter(lambda record: record.thread not in other_threads)
    root.setLevel(logging.WARNING)
    ours.setLevel(logging.NOTSET)
    try:
        with (
            mock.patch.object(root, "handlers", []),
            mock.patch.object(logging, "lastResort", last_resort),
        ):
            yield
    finally:
        logging.captureWarnings(False)
        root.setLevel(levels[0])
        ours.setLevel(levels[1])


@contextlib.contextmanager
def _restored_interpreter():
    """Restore the signal handlers, the warning filters and the garbage collector's thresholds."""
    handlers = {number: signal.getsignal(number) for number in signal.Signals}
    thresholds = gc.get_threshold()
    try:
        with warnings.catch_warnings():
            yield
    finally:
        gc.set_threshold(*thresholds)
        for number, handler in handlers.items():
            if handler is not None and signal.getsignal(number) is not handler:
                signal.signal(number, handler)


@contextlib.contextmanager
def _time_limit(seconds):
    """Fail a command that hangs. Windows has no such timer, and so no limit."""
    if not hasattr(signal, "setitimer"):
        yield
        return
    signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"the command ran for over {seconds} s"))
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


@pytest.fixture(scope="session")
def free_port():
    """free_port() returns a free loopback port.

    Each test process takes its ports from a different range, below the ephemeral ports.
    """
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


@contextlib.contextmanager
def _background_commands(log_folder):
    started = []

    def start(*args, prefix=(), **options):
        command = [*prefix, *HARMONICD, *map(str, args)]
        log = log_folder / f"process-{len(started)}.log"
        with log.open("wb") as stderr:
            process = subprocess.Popen(command, stderr=stderr, **options)
        process.log = log
        started.append(process)
        return process

    try:
        yield start
    finally:
        for process in started:
            with process:
                process.kill()


@pytest.fixture
def spawn(tmp_path):
    """spawn("log", path) starts a command in a new process, which is killed when the test ends.

    It takes the options of `subprocess.Popen`, and `prefix=`, a program to run the command with.
    It returns the `Popen`, whose attribute `log` is the path of a file that receives stderr.
    """
    with _background_commands(tmp_path) as start:
        yield start


@dataclass
class RunningDaemon:
    process: subprocess.Popen
    publish: str
    control: str

    @property
    def endpoints(self):
        """The flags that connect a command to this daemon."""
        return ["--publish", self.publish, "--control", self.control]

    def wait_until_healthy(self):
        deadline, state = time.monotonic() + PATIENCE_S, "no answer"
        while self.process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(DaemonUnreachable):
                status = request_status(self.control, 1)
                if status.health == "ok":
                    return
                state = status.summary()
            time.sleep(0.05)
        pytest.fail(f"the daemon did not become healthy: {state}\n{self.process.log.read_text()}")


def _start_daemon(spawn, free_port, *args, wait=True, like=None, **options):
    publish = like.publish if like else f"tcp://127.0.0.1:{free_port()}"
    control = like.control if like else f"tcp://127.0.0.1:{free_port()}"
    process = spawn("run", *args, "--publish", publish, "--control", control, **options)
    daemon = RunningDaemon(process, publish, control)
    if wait:
        daemon.wait_until_healthy()
    return daemon


@pytest.fixture
def start_daemon(spawn, free_port):
    """start_daemon("--config", path) starts `harmonicd run` on free ports, for this test alone.

    It returns a `RunningDaemon` when the health is "ok", or at once with `wait=False`. `like=`
    reuses the endpoints of an earlier daemon, for a restart. Other options go to `spawn`.
    """
    return partial(_start_daemon, spawn, free_port)


@pytest.fixture(scope="module")
def start_module_daemon(free_port, tmp_path_factory):
    """`start_daemon` for module-scoped fixtures: the daemon runs until the file's tests end."""
    with _background_commands(tmp_path_factory.mktemp("daemons")) as spawn:
        yield partial(_start_daemon, spawn, free_port)


@pytest.fixture(scope="session")
def shared_daemon(free_port, tmp_path_factory):
    """A `RunningDaemon` for all tests that only read. Never stop it or send it a signal.

    It measures the default simulated supply and rectifier on one phase: U1 and I1, 230 V, 50 Hz,
    at 10 kS/s. It may have run for minutes, so do not expect a particular sequence number.
    """
    folder = tmp_path_factory.mktemp("shared-daemon")
    (folder / "bench.toml").write_text(SMALL_BENCH)
    with _background_commands(folder) as spawn:
        yield _start_daemon(spawn, free_port, "--config", folder / "bench.toml")


@pytest.fixture
def spawn_on_small_disk(tmp_path, spawn):
    """The same as `spawn`, but the command sees a full disk at `tmp_path / "disk"`.

    The disk is a tmpfs of 2 MB, filled by the file `filler`. It is mounted for that process alone,
    so the test must reach it through the process's attribute `disk`.
    """
    disk = tmp_path / "disk"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=2m tmpfs "$0" && { cat /dev/zero > "$0/filler"; exec "$@"; }'
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c", script, str(disk)]
    try:
        subprocess.run([*mounted, "true"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this system does not let a process mount a private tmpfs")

    def start(*args):
        process = spawn(*args, prefix=mounted)
        process.disk = type(disk)(f"/proc/{process.pid}/root{disk}")
        return process

    return start
