"""What the benchmarks of a real daemon process share."""

import contextlib
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

import click
import msgspec
import psutil

from harmonicd.client import Message, Missed, Restarted, Status, Subscriber

# A first start compiles the kernels.
PATIENCE_S = 300


class Outline(msgspec.Struct):
    """The part of a window record that is checked, so that subscribers stay cheap."""

    seq: int
    time: str
    start: float
    end: float
    sample_rate_hz: float
    flags: list[str]

    def age_s(self) -> float:
        """The time since the window's last sample."""
        began_s = datetime.fromisoformat(self.time).timestamp()
        return time.time() - began_s - (self.end - self.start) / self.sample_rate_hz


@dataclass
class Tally:
    """What one subscriber saw."""

    windows: int = 0
    flagged: int = 0
    breaks: int = 0
    """Windows that did not start where the last ended, and reports of a loss or a restart."""
    last: Outline | None = None
    status: Status | None = None
    latencies_s: list[float] = field(default_factory=list)
    others: list = field(default_factory=list)
    """The events and the flicker."""

    def follow(self, subscriber: Subscriber) -> Iterator[Outline]:
        """The windows, until the daemon's last status."""
        while not (self.status and self.status.ended):
            item = subscriber.receive_message(PATIENCE_S)
            if item is None:
                raise click.ClickException("the daemon has fallen silent")
            if isinstance(item, Missed | Restarted):
                self.breaks += 1
            elif item.topic == "status":
                self.status = item.decode()
            elif item.topic == "window":
                yield self._count(item)
            elif item.topic.startswith(("event", "flicker/")):
                self.others.append(item.decode())

    def _count(self, message: Message) -> Outline:
        window = msgspec.json.decode(message.json, type=Outline)
        follows = self.last is None or window.start == self.last.end
        self.breaks += window.seq != self.windows or not follows
        self.flagged += bool(window.flags)
        self.windows += 1
        self.last = window
        return window


def free_endpoints() -> tuple[str, str]:
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return f"tcp://127.0.0.1:{a.getsockname()[1]}", f"tcp://127.0.0.1:{b.getsockname()[1]}"


@contextlib.contextmanager
def python(*arguments: str) -> Iterator[psutil.Popen]:
    process = psutil.Popen([sys.executable, *arguments], stdin=subprocess.DEVNULL)
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def daemon(publish: str, control: str, *more: str):
    return python("-m", "harmonicd", "run", "--publish", publish, "--control", control, *more)


def seconds_to_run(*arguments: str, env: dict[str, str] | None = None) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], capture_output=True, check=True, env=env)
    return time.perf_counter() - began


def resident_mb(process: psutil.Popen) -> float:
    return process.memory_info().rss / 1e6


def report(*rows: tuple[str, str, bool | None]) -> None:
    """Each row is a label, a figure and, where it is a check, whether that holds."""
    for label, figure, holds in rows:
        click.echo(f"{'' if holds is None else 'ok' if holds else 'FAILED':<8}{label:<40}{figure}")
    sys.exit(any(holds is False for _, _, holds in rows))
