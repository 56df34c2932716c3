"""The stand-in for NI's driver, compiled, and benches that are wired to it."""

import contextlib
import ctypes
import json
import logging
import math
import os
import shutil
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from harmonicd.client import DaemonUnreachable, Subscriber, Window, request_status
from harmonicd.config import load_settings
from harmonicd.config.endpoints import Endpoints
from harmonicd.daemon.service import Daemon
from harmonicd.drivers.factory import make_source
from harmonicd.drivers.ni.device import NiDevice
from harmonicd.drivers.ni.inventory import list_devices


class Lab:
    """The stand-in's control file, whose lines sim/nidaqmx/bench.c describes."""

    def __init__(self, folder):
        self.folder, self.path, self.lines = folder, folder / "lab.txt", []
        self.add()

    def add(self, *lines):
        self.lines += lines
        draft = self.path.with_suffix(".new")
        draft.write_text("".join(f"{line}\n" for line in self.lines))
        draft.replace(self.path)

    def remove(self, start):
        """Take out the lines that begin so, and return them."""
        removed = [line for line in self.lines if line.startswith(start)]
        self.lines = [line for line in self.lines if line not in removed]
        self.add()
        return removed

    def plug(self, **models):
        self.add(*(f"device {name} {model}" for name, model in models.items()))

    def feed(self, channel, harmonics):
        """Apply {order: (rms, phase_deg)} of 50 Hz to a channel's sensor."""
        self.add(
            *(
                f"tone {channel.input} {50 * order} {rms * math.sqrt(2) / channel.scale} {phase}"
                for order, (rms, phase) in harmonics.items()
            )
        )

    def configure(self, *channels, rate=10_000, **source):
        """A configuration file. A channel is an input, or its keys; they are U1, I1, U2 …"""
        tables = [("[source]", {"kind": "ni", "sample_rate_hz": rate} | source)]
        for row, channel in enumerate(channels):
            usual = {
                "name": f"{'UI'[row % 2]}{row // 2 + 1}",
                "quantity": ("voltage", "current")[row % 2],
                "range": 10,
            }
            keys = {"input": channel} if isinstance(channel, str) else channel
            tables.append(("[[channels]]", usual | keys))
        path = self.folder / "bench.toml"
        path.write_text(
            "".join(
                f"{header}\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())
                for header, keys in tables
            )
        )
        return path

    def journal(self, verb):
        """When each task started, in seconds of UTC, or how many samples each had at its end."""
        path = self.folder / "lab.txt.journal"
        entries = [line.split() for line in path.read_text().splitlines()] if path.exists() else []
        return [float(value) for kind, value in entries if kind == verb]


def _toml(value):
    return json.dumps(value).replace('": ', '" = ')


@pytest.fixture(scope="session")
def standin_folder(root, need, tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the stand-in for NI's driver is built on Linux only")
    need(shutil.which("objdump"), "binutils")
    folder = tmp_path_factory.mktemp("standin")
    flags = ["-shared", "-fPIC", "-O2", "-Wl,-soname,libnidaqmx.so", "-o", "libnidaqmx.so"]
    sources = sorted((root / "sim" / "nidaqmx").glob("*.c"))
    compiler = need(shutil.which("gcc"), "gcc")
    subprocess.run([compiler, *flags, *sources, "-lm"], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="session")
def no_real_driver():
    """A real driver wins the look-up, and the tests must not take anybody's card."""
    from ctypes.util import find_library

    if find_library("nidaqmx"):
        pytest.skip("NI's own driver is installed, and would be loaded in place of the stand-in")


@pytest.fixture(scope="module")
def standin(no_real_driver, standin_folder):
    """Makes this process and its children find the stand-in as they would NI's library."""
    from nidaqmx._lib import lib_importer

    # The loader read LD_LIBRARY_PATH when Python started, but it knows a loaded library by name.
    ctypes.CDLL(str(standin_folder / "libnidaqmx.so"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LD_LIBRARY_PATH", str(standin_folder), prepend=os.pathsep)
        assert list_devices() == []
        yield
    # Other folders' tests expect to find no driver.
    lib_importer.__init__()


@pytest.fixture
def lab(standin, tmp_path, monkeypatch):
    lab = Lab(tmp_path)
    monkeypatch.setenv("NIDAQMX_STANDIN", str(lab.path))
    return lab


@pytest.fixture
def device(lab):
    """device("Dev1/ai0", rate=…) is an `NiDevice` that is not yet open; it closes with the test."""
    made = []

    def make(*channels, **source):
        settings = load_settings(lab.configure(*channels, **source))
        made.append(NiDevice(settings.source, settings.channels))
        return made[-1]

    yield make
    for each in made:
        each.close()


@pytest.fixture
def sine(lab):
    """sine(info, row, block) is what a 50 Hz tone of peak 1 was when the samples say it was."""

    def expected(info, row, block):
        index = block.first_index + np.arange(block.samples.shape[1])
        time_s = lab.journal("start")[-1] % 1000 + index / info.sample_rate_hz
        return np.sin(2 * np.pi * 50 * (time_s - info.channels[row].delay_s))

    return expected


class Watched:
    """A daemon, and every window that it has published."""

    def __init__(self, subscriber, control, is_alive, log, process=None):
        self.control, self.log, self.process, self.windows = control, log, process, []
        self._subscriber, self._is_alive = subscriber, is_alive

    def wait_for_status(self, condition):
        def attempt():
            with contextlib.suppress(DaemonUnreachable):
                status = request_status(self.control, 0.5)
                if condition(status):
                    return status
            time.sleep(0.05)

        return self._poll(attempt)

    def wait_for_window(self, condition=lambda window: not window.flags):
        def attempt():
            window = self._subscriber.receive(0.2)
            if window is not None:
                assert isinstance(window, Window), window
                self.windows.append(window)
                return window if condition(window) else None

        return self._poll(attempt)

    def _poll(self, attempt):
        deadline = time.monotonic() + 180
        while (result := attempt()) is None:
            assert self._is_alive() and time.monotonic() < deadline, self.log()
        return result


@pytest.fixture
def watch(lab, start_daemon):
    """watch(config) starts a daemon process on the stand-in, and does not wait for it."""
    with contextlib.ExitStack() as stack:

        def start(config):
            daemon = start_daemon("--config", config, wait=False)
            process = daemon.process
            return Watched(
                stack.enter_context(Subscriber(daemon.publish, daemon.control)),
                daemon.control,
                lambda: process.poll() is None,
                lambda: process.log.read_text(encoding="utf-8"),
                process,
            )

        yield start


@pytest.fixture
def watch_in_thread(lab, free_port, caplog):
    """The same as `watch`, but in this process, which is quicker.

    Do not use it with `cli`. That rewrites the environment, which the stand-in reads at each call.
    """
    caplog.set_level(logging.INFO, "harmonicd")
    with contextlib.ExitStack() as stack:

        def start(config):
            settings = load_settings(config)
            publish, control = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
            endpoints = Endpoints(publish=publish, control=control)
            daemon = Daemon(make_source(settings), settings.to_analysis(), endpoints)
            (thread := threading.Thread(target=daemon.run)).start()
            stack.callback(thread.join)
            stack.callback(daemon.stop)
            subscriber = stack.enter_context(Subscriber(publish, control))
            return Watched(subscriber, control, thread.is_alive, lambda: caplog.text)

        yield start
