"""The chain as a whole, against the signal's own samples."""

import subprocess
import sys
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.drivers.source import Block
from harmonicd.dsp.chain import METERS, Measurement
from harmonicd.dsp.circuits.chains import Chains
from harmonicd.dsp.meters.clipping import ClippingMeter, FlatCrests
from harmonicd.dsp.setup import Analysis, Channel, Setup
from harmonicd.measurement.recording_reporter import RecordingReporter

RATE_HZ = 6400
SETUP = Setup(RATE_HZ, (Channel("U1", "voltage"), Channel("I1", "current")))


def in_blocks(samples, edges, first_index=0):
    edges = sorted({0, samples.shape[1], *edges})
    return [(samples[:, a:b], first_index + a, ()) for a, b in pairwise(edges)]


def metered(setup, blocks):
    return [result for _, result in Chains(setup).run(blocks) if isinstance(result, FlatCrests)]


@given(seed=st.integers(0, 1000), edges=st.lists(st.integers(0, 3 * RATE_HZ), max_size=12))
def test_each_sample_is_measured_exactly_once(seed, edges):
    """Every sample of a long stretch is 1 in just one of eight currents.

    Energy is summed from the raw samples and the mean from the resampled points, so a sample that
    either of them left out or took twice would change a total by a whole unit.
    """
    random, t = np.random.default_rng(seed), np.arange(3 * RATE_HZ) / RATE_HZ
    cycles = random.uniform(47, 53) * t + 0.02 * np.sin(2 * np.pi * t) + 0.3 * (t > 1.1)
    voltage = np.sin(2 * np.pi * cycles) * ((t < 1.8) | (t > 2.1))
    marks = np.zeros((8, len(t)))
    for row, mark in enumerate(marks):
        mark[RATE_HZ // 4 + row : -RATE_HZ // 2 : 8] = 1
    setup = Setup(RATE_HZ, (SETUP.channels[0], *(Channel(f"I{n}", "current") for n in range(8))))
    results = Chains(setup).run(in_blocks(np.vstack([voltage, marks]), edges))
    windows = [result for _, result in results if isinstance(result, Measurement)]

    assert {window.frame.flags for window in windows} == {(), ("unlocked",)}
    lengths = np.array([window.frame.duration_s * RATE_HZ for window in windows])
    energy = lengths @ np.array([window.frame.levels.mean_square[1:] for window in windows])
    assert energy == pytest.approx(marks.sum(axis=1), abs=1e-6)
    area = lengths @ np.array([window.plain.scalars[1:, 1] for window in windows])
    assert area == pytest.approx(marks.sum(axis=1), abs=0.2)


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 100_000])
@given(shares=st.lists(st.floats(0, 1), max_size=20))
def test_no_meter_depends_on_the_blocks(rate_hz, shares):
    t = np.arange(round(1.5 * rate_hz)) / rate_hz
    wave = np.sin(2 * np.pi * 50.3 * t)
    samples = np.array([325 * wave * np.where(abs(t - 1) < 0.05, 0.4, 1), np.clip(wave, -0.9, 0.9)])
    samples[0, round(0.7 * rate_hz)] += 400
    setup = Setup(rate_hz, SETUP.channels, Analysis(inrush_a=0.5, resolution_hz=2.0))
    for make in METERS:
        found = []
        for edges in ((), [round(share * len(t)) for share in shares]):
            meter = make(setup)
            fed = []
            for block, at, _ in in_blocks(samples, edges, 7):
                fed += [*meter.feed(block, at), *meter.catch_up()]
            found.append([asdict(result) for result in (*fed, *meter.finish())])
        assert found[0], make
        np.testing.assert_equal(*found)


def test_a_gap_ends_what_the_meters_hold():
    wave = np.sin(2 * np.pi * 50.3 * np.arange(RATE_HZ // 4) / RATE_HZ)
    block = np.array([wave, np.clip(wave, -0.9, 0.9)])
    flat = np.flatnonzero(abs(wave) >= 0.9)
    found = metered(SETUP, [(block, 0, ()), (block, 10**6, ())])
    assert [(r.start, r.end) for r in found] == [(at + flat[0], at + flat[-1]) for at in (0, 10**6)]


def test_lasting_clipping_is_reported_at_once_and_then_every_few_seconds():
    t = np.arange(20 * RATE_HZ) / RATE_HZ
    wave = np.sin(2 * np.pi * 50.3 * t)
    current = np.clip(wave * np.where((t > 5) & (t < 15), 1.2, 0.9), -1, 1)
    found = metered(SETUP, [(np.array([wave, current]), 0, ())])
    spans_s = np.array([(result.start, result.end) for result in found]) / RATE_HZ
    assert len(found) == 5 and spans_s[0, 1] < 6
    assert (spans_s[0, 0], spans_s[-1, 1]) == pytest.approx((5, 15), abs=0.02)
    assert (spans_s[1:, 0] - spans_s[:-1, 1] < 0.02).all()

    known = Setup(RATE_HZ, (SETUP.channels[0], Channel("I1", "current", clip=(-1, 1))))
    assert metered(known, [(np.array([wave, current]), 0, ())]) == []


@pytest.mark.parametrize("rate_hz", [6400, 50_000, 200_000])
def test_rounded_crests_are_distinguished_from_clipped_ones(rate_hz):
    setup, random = Setup(rate_hz, SETUP.channels[1:]), np.random.default_rng(0)
    t = np.arange(rate_hz // 2) / rate_hz
    for steps in (30, 110, 2000, 30_000) * 10:
        wave = np.sin(2 * np.pi * (random.uniform(49.9, 50.1) * t + random.random()))
        for limit in (1, 0.8):
            meter = ClippingMeter(setup)
            samples = np.round(np.clip(wave, -limit, limit) * steps)[None]
            assert bool([*meter.feed(samples, 0), *meter.finish()]) == (limit < 1)


KERNELS_AFTER_WARM_UP = """
import gc, sys, numba, numpy as np, harmonicd.dsp.warming
from harmonicd.dsp.circuits.chains import Chains
def loaded():
    kernels = [k for k in gc.get_objects() if isinstance(k, numba.core.registry.CPUDispatcher)]
    return {(k.py_func.__name__, str(s)) for k in kernels for s in k.signatures
            if k.py_func.__module__.startswith("harmonicd")}
Channel = harmonicd.dsp.setup.Channel
channels = {
    "grid": (Channel("U1", "voltage"), Channel("I1", "current")),
    "drive": tuple(Channel(f"U{n}", "voltage", delay_s) for n, delay_s in enumerate((0, 0, 1e-4))),
    "bursts": (Channel("I1", "current"),),
    "relay": (Channel("U1", "voltage"), Channel("I1", "current")),
    "3p3w": (
        *(Channel(f"U{n}", "voltage", 1e-5 * n) for n in (1, 2)),
        *(Channel(f"I{n}", "current", correction=((50, 0.9, 1),)) for n in (1, 2)),
    ),
}[sys.argv[1]]
method = {"3p3w": {"wiring": "3p3w"}, "drive": {"mode": "drive"}}.get(sys.argv[1], {})
rate_hz = {"relay": 240, "drive": 24000}.get(sys.argv[1], 8000)
setup = harmonicd.dsp.setup.Setup(rate_hz, channels, harmonicd.dsp.setup.Analysis(**method))
harmonicd.dsp.warming.warm_up(setup)
before, t = loaded(), np.arange(2 * rate_hz) / rate_hz
cycles = 50 * t + 2 * np.maximum(t - 1.3, 0) ** 2 + 0.1 * (t > 0.5)
u = np.sin(2 * np.pi * cycles) * (abs(t - 1) > 0.1)
if sys.argv[1] == "bursts":
    u = np.sin(100 * np.pi * t) * ((50 * t % 7 < 3) | (t < 0.6))
for count in (2 * rate_hz, rate_hz // 10):
    chain = Chains(setup, recording=True)
    samples = np.column_stack([u, -u, u, u][: len(channels)])[:count].T
    assert list(chain.run([(samples, 0, ())]))
print(sorted(name for name, _ in loaded() - before))
"""


@pytest.mark.parametrize("mode", ["grid", "drive", "3p3w", "bursts", "relay"])
def test_nothing_is_compiled_when_a_fault_first_comes(mode):
    output = subprocess.check_output([sys.executable, "-c", KERNELS_AFTER_WARM_UP, mode], text=True)
    assert output.strip() == "[]"


@pytest.mark.parametrize("count", range(1960, 2000, 13))
def test_no_batch_of_half_cycles_ends_after_the_stream(sine, count):
    blocks = [Block(0, sine(230, np.arange(count)[None] / 40))]
    setup = Setup(2000, (Channel("U1", "voltage", -0.05),))
    messages = RecordingReporter(setup, "run", ["half_cycles"]).run(blocks, lambda _: None)
    batches = [message.decode() for message in messages if message.topic == "half_cycles"]
    assert all(batch.start <= batch.end <= count for batch in batches)
    assert batches[-1].end == count
