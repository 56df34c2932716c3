"""Smoothing and aggregation, against the same sums over the published windows."""

import math
from datetime import UTC, datetime

import numpy as np
import pytest

RATE = 2000.0


@pytest.fixture(scope="module")
def signals(sine, clock):
    t = clock(25, RATE)
    cycles = 50 * t + 0.1 * np.sin(0.3 * t)
    current = sine(2 + np.sin(t), cycles, 175 + 20 * np.sin(t)) + sine(1 + (t > 2), 5 * cycles)
    current += 0.1 * np.sin(0.7 * t)
    current[int(13.1 * RATE)] = np.nan
    return {"U1": sine(230, cycles), "I1": current}


@pytest.mark.parametrize(
    ("choice", "alpha"),
    [
        ({}, lambda _: 8.012),
        ({"edition": "1.0"}, lambda _: 5.206),
        (
            {"mode": "drive", "window_s": 0.4},
            lambda w: 1 / (1 - math.exp(-w.cycles / w.frequency_hz / 1.5)),
        ),
    ],
)
def test_smoothing_follows_the_recursion(measure, signals, choice, alpha):
    state, entered_s = None, 0
    for window in measure(RATE, **signals, **choice).windows:
        i, power = window.channels["I1"], window.power["L1"]
        if not window.flags:
            values = np.abs([i.rms, i.group[1], i.group[5], power.active_w, power.power_factor])
            a = alpha(window)
            state = values if state is None else (values + (a - 1) * state) / a
            entered_s += window.cycles / window.frequency_hz
        smoothed = i.smoothed
        published = [smoothed.rms, smoothed.group[1], smoothed.group[5]]
        published += [power.smoothed.active_w, power.smoothed.power_factor]
        assert published == pytest.approx(state, rel=1e-6)
        assert smoothed.settled == (entered_s >= 10)
        thdg = 100 * math.hypot(*smoothed.group[2 : window.distortion_max_order + 1]) / state[1]
        assert smoothed.thdg_percent == pytest.approx(thdg, rel=1e-5)


@pytest.mark.parametrize(
    "topic", ["aggregate/3s", "sliding/3s", "aggregate/10s", "aggregate/7s", "aggregate/2h"]
)
def test_an_aggregate_is_the_right_mean_of_its_windows(measure, signals, topic):
    result = measure(RATE, **signals, sliding=True, intervals_s=(7,))
    aggregates = result.aggregates(topic)
    assert any(aggregate.flags == ["bad_samples"] for aggregate in aggregates)
    for aggregate in aggregates:
        windows = result.windows[aggregate.first_seq : aggregate.last_seq + 1]
        assert aggregate.windows == len(windows)
        assert aggregate.flagged_windows == sum(bool(w.flags) for w in windows)
        assert aggregate.frequency_hz == pytest.approx(np.mean([w.frequency_hz for w in windows]))
        currents = [w.channels["I1"] for w in windows if not w.flags]
        i = aggregate.channels["I1"]
        for pick in (lambda c: c.rms, lambda c: c.thd_percent, lambda c: c.subgroup[5]):
            values = np.array([pick(c) for c in currents])
            assert pick(i) == pytest.approx(np.mean(values**2) ** 0.5)
            assert pick(aggregate.min.channels["I1"]) == pytest.approx(values.min())
            assert pick(aggregate.max.channels["I1"]) == pytest.approx(values.max())
        assert i.dc == pytest.approx(np.mean([c.dc for c in currents]))
        phasor = sum(c.harmonic[1] * np.exp(1j * np.radians(c.phase_deg[1])) for c in currents)
        assert i.phase_deg[1] == pytest.approx(np.angle(phasor, deg=True), abs=1e-3)
        powers = [w.power["L1"].active_w for w in windows if not w.flags]
        assert aggregate.power["L1"].active_w == pytest.approx(np.mean(powers))
        assert (i.harmonic[30], i.smoothed) == (None, None)
    if topic.startswith("aggregate"):
        assert sum(aggregate.windows for aggregate in aggregates) == len(result.windows)
    else:
        assert [a.last_seq for a in aggregates] == list(range(14, len(result.windows)))


def test_without_a_clock_intervals_count_from_the_first_window(measure, sine, clock):
    result = measure(RATE, U1=sine(1, 50 * clock(21, RATE)))
    shape = [(a.windows, a.partial, a.time) for a in result.aggregates("aggregate/10s")]
    assert shape == [(50, False, None), (50, False, None), (5, True, None)]
    assert [a.partial for a in result.aggregates("aggregate/3s")] == [False] * 7
    assert not result.aggregates("sliding/3s")


def test_with_a_clock_intervals_end_on_its_ticks(measure, sine, clock):
    epoch_ns = int(datetime(2031, 5, 6, 7, 59, 45, tzinfo=UTC).timestamp()) * 10**9
    result = measure(RATE, U1=sine(1, 49.9 * clock(20, RATE)), epoch_ns=epoch_ns)
    tens = result.aggregates("aggregate/10s")
    assert [(a.time[11:19], a.partial) for a in tens] == [
        ("07:59:45", True),
        ("07:59:50", False),
        ("08:00:00", True),
    ]
    for topic in ("aggregate/10min", "aggregate/2h"):
        assert [(a.last_seq, a.partial) for a in result.aggregates(topic)] == [
            (tens[1].last_seq, True),
            (tens[2].last_seq, True),
        ]


def test_a_gap_over_a_tick_leaves_both_intervals_partial(measure, sine, clock):
    blocks = [(0, int(8 * RATE)), (int(12 * RATE), int(31 * RATE))]
    result = measure(RATE, U1=sine(1, 50 * clock(31, RATE)), blocks=blocks)
    shape = [(a.partial, a.flags) for a in result.aggregates("aggregate/10s")]
    assert shape[:3] == [(True, []), (True, ["gap"]), (False, [])]
