"""Timestamps against a modelled card, whose true sampling times are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.daemon import host_clock
from harmonicd.daemon.clock import SampleClock

RATE_HZ = 200_000
BLOCK = 10_000
UTC_NS = 1_800_000_000 * 10**9
LEAST_LATENCY_S = 100e-6


def run(ppm, duration_s, seed=0, first=0, late_s=lambda t: 0, step_s=lambda t: 0):
    """The clock, and for a sample in each block its true time and its timestamp's error."""
    random, clock = np.random.default_rng(seed), SampleClock(RATE_HZ)
    clock.start(first, 0, UTC_NS)
    true_rate_hz = RATE_HZ * (1 + ppm / 1e6)
    times_s, errors_s = [], []
    for count in range(5 * BLOCK, duration_s * RATE_HZ, BLOCK):
        taken_s = count / true_rate_hz
        read_s = taken_s + LEAST_LATENCY_S + random.exponential(2e-3) + late_s(taken_s)
        clock.observe(first + count, round(read_s * 1e9), UTC_NS + round(step_s(taken_s) * 1e9))
        position = count - 5 * BLOCK
        times_s.append(position / true_rate_hz)
        errors_s.append((clock.time_ns(first + position) - UTC_NS) / 1e9 - times_s[-1])
    return clock, np.array(times_s), np.array(errors_s)


@given(ppm=st.floats(-200, 200), seed=st.integers(0, 1000), year=st.booleans())
def test_it_follows_the_host_and_not_the_latency(ppm, seed, year):
    clock, times_s, errors_s = run(ppm, 150, seed, first=year * RATE_HZ * 86400 * 365)
    assert np.abs(errors_s).max() < 3e-3
    assert np.abs(errors_s[times_s > 90] - LEAST_LATENCY_S).max() < 100e-6
    assert np.abs(np.diff(errors_s[times_s > 90])).max() < 1e-6
    assert clock.error_ppm == pytest.approx(ppm, abs=1)
    assert clock.steps == 0


def test_in_twenty_minutes_at_100_ppm_nothing_builds_up():
    _, times_s, errors_s = run(100, 1200)
    assert np.abs(errors_s[times_s > 120]).max() < 200e-6


@pytest.mark.parametrize("frozen_at_s", [0.3, 3, 60])
def test_blocks_that_come_late_after_a_freeze_move_nothing(frozen_at_s):
    def late_s(time_s):
        return max(0, frozen_at_s + 3 - time_s) if time_s > frozen_at_s else 0

    clock, _, errors_s = run(100, 100, late_s=late_s)
    assert np.abs(errors_s).max() < 2e-3
    assert clock.steps == 0


@pytest.mark.parametrize("size_s", [-3600, -1, 1, 86400])
def test_a_large_step_of_the_host_clock_is_followed_in_one_step(size_s):
    clock, times_s, errors_s = run(-100, 70, step_s=lambda t: size_s * (t > 60))
    assert np.abs(errors_s[times_s < 60]).max() < 2e-3
    assert np.abs(errors_s[times_s > 61.1] - size_s).max() < 1e-3
    assert np.sum(np.abs(np.diff(errors_s)) > 1e-5) == clock.steps == 1


@pytest.mark.parametrize("size_s", [-0.2, 0.2])
def test_a_small_step_is_slewed(size_s):
    clock, _, errors_s = run(100, 400, step_s=lambda t: size_s * (t > 60))
    assert np.abs(np.diff(errors_s)).max() < 0.05 * 1.01e-3
    assert errors_s[-1] == pytest.approx(size_s, abs=300e-6)
    assert clock.steps == 0


def test_a_card_that_stood_still_without_a_fault_is_caught_up_with():
    clock, times_s, errors_s = run(0, 80, late_s=lambda t: 3 * (t > 60))
    assert np.abs(errors_s[times_s > 67] - 3).max() < 1e-3
    assert clock.steps == 1


def test_a_restart_anchors_later_samples_and_leaves_earlier_ones():
    clock, _, _ = run(100, 30)
    before_ns = clock.time_ns(29 * RATE_HZ)
    clock.start(40 * RATE_HZ, 50 * 10**9, UTC_NS)
    assert clock.time_ns(29 * RATE_HZ) == before_ns
    assert clock.time_ns(41 * RATE_HZ) - UTC_NS == pytest.approx(50e9 + 1e9 / 1.0001, abs=1e4)


def test_a_host_whose_utc_ticks_by_15_ms_is_read_finely(monkeypatch):
    now = {"ns": 0, "utc_ns": UTC_NS}

    def counter_ns():
        now["ns"] += 5000
        return now["ns"]

    def ticking_ns():
        return (now["ns"] + now["utc_ns"]) // 15_625_000 * 15_625_000

    monkeypatch.setattr(
        host_clock, "time", SimpleNamespace(perf_counter_ns=counter_ns, time_ns=ticking_ns)
    )
    host, errors_ns = host_clock.HostClock(), []
    for block in range(1000):
        now["ns"] += 50_000_000
        now["utc_ns"] -= 1500 + 3600 * 10**9 * (block == 500)
        errors_ns.append(host.read()[1] - now["utc_ns"])
    assert np.abs(errors_ns).max() < 1e6
