"""Records with predictable values, a small simulated bench, and ways to inspect a history."""

import sqlite3
from contextlib import closing, contextmanager
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from functools import cache

import msgspec
import numpy as np
import pytest

from harmonicd import client
from harmonicd.client.topics import KEPT
from harmonicd.config.loading import load_circuits
from harmonicd.drivers.source import Block
from harmonicd.dsp.setup import Analysis, Channel, Setup
from harmonicd.measurement.recording_reporter import RecordingReporter
from harmonicd.storage.history.logger import Logger
from harmonicd.storage.history.schema import reading
from harmonicd.storage.history.trend import read_trend

START = datetime(2025, 3, 1, tzinfo=UTC)


class Make:
    """Window `seq` starts 0.2 s × seq after `start`, and its RMS value is 230 + seq."""

    start = START

    def window(self, seq, *, run="r1", start=START, at_s=None, name="U1", orders=3, **fields):
        rng = np.random.default_rng(seq)
        channel = client.ChannelResult(
            unit="V",
            rms=230.0 + seq,
            thd_percent=2.0,
            harmonic=[0.5, 230.0, None, *rng.random(orders - 2).tolist()],
            bands=[0.25, None],
            smoothed=client.SmoothedChannel(
                rms=229.0, harmonic=[0.4, 229.0] + [None] * (orders - 1)
            ),
        )
        values = {
            "run": run,
            "seq": seq,
            "time": self.time(start, seq * 0.2 if at_s is None else at_s),
            "start": seq * 2000.0,
            "end": (seq + 1) * 2000.0,
            "sample_rate_hz": 10000.0,
            "cycles": 10,
            "frequency_hz": 50.0,
            "band_centres_hz": [2100, 2300],
            "channels": {name: channel},
            "power": {"L1": client.PowerResult(active_w=-100.0 * seq, power_factor=0.9)},
        }
        return client.Message("window", msgspec.json.encode(client.Window(**values | fields)))

    def aggregate(self, first_seq, interval="3s", run="r1"):
        def channels(rms):
            return {"U1": client.ChannelResult(unit="V", rms=rms, harmonic=[0.0, rms - 1])}

        record = client.Aggregate(
            run=run,
            time=self.time(START, first_seq * 0.2),
            interval=interval,
            windows=15,
            flagged_windows=2,
            flags=["gap", "overload"],
            first_seq=first_seq,
            last_seq=first_seq + 14,
            frequency_hz=50.0,
            channels=channels(230.0),
            min=client.Extremes(frequency_hz=49.9, channels=channels(220.0)),
            max=client.Extremes(frequency_hz=50.1, channels=channels(240.0)),
        )
        return client.Message(f"aggregate/{interval}", msgspec.json.encode(record))

    def event(self, start_s, duration_s, kind="dip", seq=0, **fields):
        """A supply event from a source at 5 kS/s."""
        trace = {"U1": client.HalfCycleValues(positions=[50.0, 100.0], urms_half=[230.0, 92.0])}
        usual = {"channels": ["U1"], "extreme_v": 92.0, "extreme_percent": 40.0, "trace": trace}
        record = client.VoltageEvent(
            run="r1",
            seq=seq,
            time=self.time(START, start_s),
            start=start_s * 5000.0,
            end=(start_s + duration_s) * 5000.0,
            sample_rate_hz=5000.0,
            kind=kind,
            duration_s=duration_s,
            reference_v=230.0,
            **usual | fields,
        )
        return client.Message("event", msgspec.json.encode(record))

    def transient(self, start_s, departure_v=100.0, seq=0, duration_s=0.001, **fields):
        peak_v = 325.0 + departure_v
        levels = {"extreme_v": peak_v, "extreme_percent": peak_v / 3.25, "peak": peak_v}
        levels |= {"departure_v": departure_v, "trace": {}} | fields
        return self.event(start_s, duration_s, "transient", seq, **levels)

    def inrush(self, start_s, duration_s=0.2, extreme_a=6.0, seq=0, **fields):
        """Of a current without a voltage."""
        levels = {"extreme_v": 0.0, "extreme_percent": 0.0, "peak": 1.5 * extreme_a} | fields
        return self.event(
            start_s, duration_s, "inrush", seq, channels=["I1"], extreme_a=extreme_a, **levels
        )

    def status(self, run="r1", **fields):
        return client.Message("status", msgspec.json.encode(client.Status(run=run, **fields)))

    def samples(self, first_index, values, *, run="r1", at_s=None, channels=None, **fields):
        """A block of (channels, n) at 5 kS/s."""
        channels = channels or (Channel("U1", "voltage"), Channel("I1", "current", delay_s=2e-5))
        setup = {"channels": [asdict(c) for c in channels], "analysis": asdict(Analysis())}
        return client.Samples(
            run=run,
            time=self.time(START, first_index / 5000 if at_s is None else at_s),
            first_index=first_index,
            sample_rate_hz=5000.0,
            channels=[channel.name for channel in channels],
            units=[channel.unit for channel in channels],
            dtype="<f8",
            shape=list(values.shape),
            data=values.astype("<f8").tobytes(),
            setup=msgspec.json.decode(msgspec.json.encode(setup)),
            **fields,
        )

    @staticmethod
    def log(path, items, **options):
        """Log a subscriber's items to a history, and return its path."""
        with Logger(path, **options) as logger:
            for item in items:
                logger.take(item)
        return path

    @staticmethod
    def time(start, seconds):
        return start and f"{start + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.%fZ}"


@pytest.fixture(scope="session")
def make():
    return Make()


@pytest.fixture(scope="session")
def query():
    """query(path, sql): the rows, as another program would read them; none without a file."""

    def run(path, sql):
        if not path.exists():
            return []
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", 30, uri=True)) as database:
            return database.execute(sql).fetchall()

    return run


@pytest.fixture(scope="session")
def trend():
    """trend(path): the whole trend of the RMS values in a history file, or the one asked for."""

    def read(path, since_s=0, until_s=2**33, quantity="rms", **options):
        with reading(path) as database:
            return read_trend(database, quantity, since_s, until_s, **options)

    return read


@pytest.fixture
def bench(tmp_path):
    """The flags of a daemon with one phase at 10 kS/s, and an aggregate each second."""
    path = tmp_path / "bench.toml"
    path.write_text(
        '[source]\nkind = "simulated"\nsample_rate_hz = 10_000\nchannel_count = 2\n'
        "[analysis]\nintervals_s = [1]\nmax_order = 30\n"
    )
    return ["--config", path]


@pytest.fixture
def size_limit():
    """Within size_limit(n), this process's writes past byte n of any file fail."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited(size_bytes):
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    return limited


@pytest.fixture(scope="session")
def converter():
    """converter(order): all that a daemon publishes in 12 s of three circuits, at 2 kS/s.

    "mains" has 230 V and takes 1000 W, and after 8 s returns 450 W. "battery" has 50 V and takes
    900 W, and then gives 500 W. "=aux" has 120 V and 60 W. Both AC voltages dip at 3 s, where the
    powers stay the same. `nan_in` names a channel with a bad sample at 5 s.
    """
    t = np.arange(24_000) / 2000
    wave, depth = 2**0.5 * np.sin(2 * np.pi * 50 * t), np.where((t >= 3) & (t < 3.1), 0.5, 1)
    signals = {
        "U1": 230 * wave * depth,
        "I1": np.where(t < 8, 1000, -450) / 230 * wave / depth,
        "U2": 50 + 0 * t,
        "I2": np.where(t < 8, 18.0, -10.0),
        "U3": 120 * wave * depth,
        "I3": 0.5 * wave / depth,
    }
    circuits = {
        "mains": {"channels": ["U1", "I1"]},
        "battery": {"channels": ["U2", "I2"], "mode": "dc"},
        "=aux": {"channels": ["U3", "I3"]},
    }
    channels = tuple(Channel(name, "voltage" if "U" in name else "current") for name in signals)

    @cache
    def publish(order=tuple(circuits), run="r1", at_s=0, nan_in=None):
        sides = {"charger": {"input": "mains", "output": "battery"}}
        defined = load_circuits({name: circuits[name] for name in order}, sides)
        setup = Setup(2000, channels, Analysis(max_order=5, distortion_max_order=5, **defined))
        samples = np.array(list(signals.values()))
        if nan_in:
            samples[list(signals).index(nan_in), 10_100] = np.nan
        blocks = (Block(n, samples[:, n : n + 1000]) for n in range(0, len(t), 1000))
        origin_ns = round((START.timestamp() + at_s) * 1e9)
        reporter = RecordingReporter(setup, run, KEPT)
        messages = reporter.run(blocks, lambda index: origin_ns + round(index * 5e5))
        states = {name: client.CircuitStatus() for name in order}
        status = Make().status(run, circuit=order[0], circuits=states)
        return [status, *(message for message in messages if message.kept)]

    return publish
