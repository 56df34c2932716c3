from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from harmonicd.client import Aggregate, Efficiency, VoltageEvent, Window
from harmonicd.config.loading import load_circuits
from harmonicd.drivers.source import Block
from harmonicd.dsp.setup import Analysis, Channel, Setup
from harmonicd.measurement.recording_reporter import RecordingReporter

KINDS = {"U": "voltage", "I": "current", "T": "torque", "N": "speed"}


@pytest.fixture(scope="session")
def bench():
    """Measure named rows. `spans` are the blocks, and `channels` has further fields by name."""

    def run(
        rows,
        rate_hz,
        circuits=(),
        efficiencies=(),
        spans=None,
        channels=(),
        surfaces=False,
        **method,
    ):
        described = [Channel(name, KINDS[name[0]], **dict(channels).get(name, {})) for name in rows]
        analysis = Analysis(**method, **load_circuits(circuits, efficiencies))
        samples = np.array(np.broadcast_arrays(*rows.values()), dtype=float)
        blocks = (Block(a, samples[:, a:b]) for a, b in spans or [(0, samples.shape[1])])
        setup, topics = Setup(rate_hz, tuple(described), analysis), ["aggregate", "spectrum"]
        reporter = RecordingReporter(setup, "run", topics, surfaces=surfaces)
        messages = list(reporter.run(blocks, lambda _: None))
        found = SimpleNamespace(messages=messages)
        groups = {"windows": Window, "aggregates": Aggregate, "events": VoltageEvent}
        records = [message.decode() for message in messages]
        for group, kind in (groups | {"efficiencies": Efficiency}).items():
            setattr(found, group, by_name := defaultdict(list))
            for record in (record for record in records if isinstance(record, kind)):
                by_name[getattr(record, "name", record.circuit)].append(record)
        found.efficiency = next(iter(found.efficiencies.values()), [])
        return found

    return run
