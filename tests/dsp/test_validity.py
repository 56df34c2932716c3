"""Flags, and that damage reaches no window without one."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

RATE = 6400.0


@given(
    st.integers(1100, 9500),
    st.sampled_from([1, 5, 700]),
    st.sampled_from([np.nan, np.inf, -np.inf, 1e300]),
    st.sampled_from(["U1", "I1"]),
)
def test_bad_samples_poison_nothing(measure, sine, clock, at, count, value, name):
    cycles = 50.1 * clock(2.4, RATE)
    rows = {"U1": sine(230, cycles), "I1": sine(2, cycles)}
    rows[name][at : at + count] = value
    result = measure(RATE, **rows)
    bad = [w for w in result.windows if "bad_samples" in w.flags]
    assert 1 <= len(bad) <= 2
    assert all(w.channels[name].rms is w.channels[name].group[1] is None for w in bad)
    assert all(w.power["L1"].active_w is None for w in bad)
    assert not result.windows[-1].flags
    for window in (w for w in result.windows if not w.flags):
        assert window.frequency_hz == pytest.approx(50.1, rel=1e-6)
        assert window.channels["U1"].smoothed.harmonic[1] == pytest.approx(230)
        assert window.power["L1"].smoothed.active_w == pytest.approx(460)
    for message in result.messages:
        json.loads(message.json, parse_constant=pytest.fail)


@given(
    arrays(float, 40, elements=st.floats()), st.integers(1, 200), st.sampled_from(["grid", "drive"])
)
def test_any_numbers_at_all_give_unbroken_windows(measure, values, stretch, mode):
    windows = measure(1000, U1=np.resize(np.repeat(values, stretch), 3000), mode=mode).windows
    assert windows
    assert [w.start for w in windows[1:]] == [w.end for w in windows[:-1]]


def test_clipping_is_flagged_by_channel_and_kept_out_of_the_smoothing(measure, sine, clock):
    t = clock(1.5, RATE)
    current = np.clip(sine(np.where((t > 0.5) & (t < 0.6), 9, 2), 50 * t), -10, 10)
    limits = {"U1": {"clip": (-400, 400)}, "I1": {"clip": (10, -10)}}
    windows = measure(RATE, U1=sine(230, 50 * t), I1=current, channels=limits).windows
    flagged = [w for w in windows if w.flags]
    assert [(w.flags, w.overloaded_channels) for w in flagged] == [(["overload"], ["I1"])]
    assert flagged[0].channels["I1"].peak == 10
    assert [w.channels["I1"].smoothed.rms for w in windows] == pytest.approx([2] * len(windows))


def test_an_overload_that_the_device_reports_marks_the_windows_it_touches(measure, sine, clock):
    signal = sine(1, 50 * clock(1.5, RATE))
    blocks = [(0, 2800), (2800, 3000, 1), (3000, 9600)]
    for w in measure(RATE, U1=signal, I1=signal, blocks=blocks).windows:
        assert w.overloaded_channels == (["I1"] if w.start < 3000 and w.end > 2800 else [])


def test_a_gap_is_counted_and_never_bridged(measure, sine, clock):
    signal = sine(230, 50 * clock(3, RATE))
    windows = measure(RATE, U1=signal, blocks=[(0, 7000), (7128, 7200), (7201, 19200)]).windows
    (after,) = [w for w in windows if w.flags]
    assert (after.flags, after.lost_samples) == (["gap"], 129)
    assert windows[after.seq - 1].end < 7000 < 7201 < after.start
    assert [w.seq for w in windows] == list(range(len(windows)))
    assert after.channels["U1"].thd_percent < 1e-4


@given(
    st.floats(2.3, 9.9),
    st.floats(0, 1),
    st.sampled_from([(50.3, "grid"), (59.6, "grid"), (83, "drive")]),
    st.sampled_from([5e3, 25e3, 1e6]),
)
def test_a_short_capture_gives_its_whole_cycles(measure, sine, clock, held, start, system, rate_hz):
    hz, mode = system
    t = clock(held / hz, rate_hz)
    cycles = hz * t + start
    u = sine(230, cycles) + sine(9, 2 * cycles, 70) + sine(30, 5 * cycles) + 40
    i = sine(2, cycles - hz * 1e-4, -60)
    (window,) = measure(rate_hz, U1=u, I1=i, mode=mode, channels={"I1": {"delay_s": 1e-4}}).windows
    assert window.flags == ["short_window"]
    assert window.cycles == int(max(hz * (len(t) + 0.5) / rate_hz, hz * len(t) / rate_hz + 0.01))
    assert window.frequency_hz == pytest.approx(hz, rel=2e-5)
    assert window.channels["U1"].harmonic[:6] == pytest.approx([40, 230, 9, 0, 0, 30], abs=0.01)
    assert window.power["L1"].active_w == pytest.approx(230, rel=1e-4)


@pytest.mark.parametrize(
    ("hz", "duration_s", "cycles"), [(49.91, 0.1, 5), (49.89, 0.1, 4), (49.99, 0.2, 9)]
)
def test_a_short_capture_may_lack_a_hundredth_of_its_last_cycle(
    measure, sine, clock, hz, duration_s, cycles
):
    phase = hz * clock(duration_s, 250e3) + 0.4
    (window,) = measure(250e3, U1=sine(230, phase) + sine(9, 7 * phase)).windows
    assert (window.flags, window.cycles) == (["short_window"], cycles)
    assert window.channels["U1"].harmonic[:8] == pytest.approx([0, 230, *[0] * 5, 9], abs=1e-3)
    assert window.channels["U1"].rms == pytest.approx(np.hypot(230, 9), rel=1e-6)


@pytest.mark.parametrize("duration_s", [0.2, 0.21, 0.25, 0.29])
def test_a_capture_that_just_holds_a_window_is_a_standard_one(measure, sine, clock, duration_s):
    cycles = 50 * clock(duration_s, RATE)
    (window,) = measure(RATE, U1=sine(230, cycles) + sine(5, 3 * cycles)).windows
    assert (window.flags, window.cycles) == ([], 10)
    assert window.channels["U1"].harmonic[3] == pytest.approx(5, rel=1e-5)


@pytest.mark.parametrize("mode", ["grid", "drive"])
def test_short_noise_or_one_cycle_gives_no_window(measure, sine, clock, mode):
    for seed in range(20):
        assert not measure(RATE, U1=np.random.default_rng(seed).normal(size=600), mode=mode).windows
    assert not measure(RATE, U1=sine(1, 50 * clock(0.03, RATE)), mode=mode).windows
