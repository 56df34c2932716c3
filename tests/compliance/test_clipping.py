"""Clipping in a recording that does not give its input's range."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonicd.commands.judge import command
from harmonicd.dsp.meters.clipping import ClippingMeter
from harmonicd.dsp.setup import Channel, Setup

RATE_HZ = 12800
CYCLES = 50.02 * np.arange(3 * RATE_HZ) / RATE_HZ
SINE = np.sin(2 * np.pi * CYCLES)
INRUSH = np.where(np.arange(len(SINE)) < RATE_HZ, 5, 0.9)
TRAPEZOID = np.clip(3 * np.arcsin(SINE), -1, 1)


def verdict(tmp_path, current_a, *extra):
    np.save(tmp_path / "a.npy", np.stack([325 * SINE, current_a], axis=1))
    flags = f"--voltage 1 --current 2 --rate {RATE_HZ} --skip 1 --standard iec61000-3-2 --class A"
    done = CliRunner().invoke(command, [str(tmp_path / "a.npy"), *flags.split(), "--json", *extra])
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("current_a", "clipped"),
    [
        (np.clip(SINE, -0.98, 0.98), True),
        (np.round(np.clip(SINE**9, -0.7, 1) * 100) / 100, True),
        (np.round(np.clip(SINE**9, -0.7, 0.7) * 100) / 100, True),
        (np.round(SINE * 40.49) / 40, False),
        (np.clip(SINE * INRUSH, -1, 1), False),
        (np.maximum(SINE, 0), False),
        (np.sign(SINE), False),
        (TRAPEZOID, False),
        (np.round(TRAPEZOID, 6), False),
    ],
    ids=[
        *("clipped", "one side", "pulses", "coarse steps", "while skipped", "half wave"),
        *("square", "trapezoid", "printed trapezoid"),
    ],
)
def test_a_clipped_current_is_told_from_a_computed_one(tmp_path, current_a, clipped):
    assert ("seems to have clipped" in "".join(verdict(tmp_path, current_a)["reasons"])) == clipped


def test_the_user_may_waive_it(tmp_path):
    record = verdict(tmp_path, np.clip(SINE, -0.9, 0.9), "--waive-clipping")
    assert "clipped" not in "".join(record["reasons"])
    assert "The flat crests of I1 were accepted" in "".join(record["cautions"])


@settings(max_examples=200)
@given(
    rate_hz=st.sampled_from([6400, 10_000, 12_800, 50_000]),
    hz=st.sampled_from([50, 50.001, 50.02, 60]),
    steps=st.sampled_from([60, 127, 2000, 30_000]),
    noise=st.sampled_from([0, 0.1, 0.3, 1, 3]),
    seed=st.integers(0, 10**6),
)
def test_sampled_in_step_with_the_mains_only_a_clipped_sine_counts(rate_hz, hz, steps, noise, seed):
    random = np.random.default_rng(seed)
    t = np.arange(rate_hz) / rate_hz
    codes = steps * random.uniform(0.9, 1) * np.sin(2 * np.pi * (hz * t + random.random()))
    codes = np.round(codes + noise * random.normal(size=len(t)))
    for limit in (np.inf, round(0.8 * steps)):
        meter = ClippingMeter(Setup(rate_hz, (Channel("I1", "current"),)))
        found = [*meter.feed(np.clip(codes, -limit, limit)[None] / steps, 0), *meter.finish()]
        assert any(not each.computed for each in found) == (limit < np.inf)
