from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

RATE = 6400.0
mains_hz = st.floats(47.5, 52.5) | st.floats(57, 63)
angle = st.floats(0, 1)
instant_s = st.floats(0.4, 0.8)


def unlocked(windows):
    return [w for w in windows if "unlocked" in w.flags]


@given(mains_hz, angle, st.integers(0, 2**32))
def test_edges_lie_on_the_fundamentals_rising_crossings(measure, sine, clock, hz, start, seed):
    random = np.random.default_rng(seed)
    cycles = hz * clock(1, RATE) + start
    signal = sine(1, cycles) + random.uniform(-3, 3)
    signal += sum(
        sine(random.uniform(0, 0.9), h * cycles, random.uniform(0, 360)) for h in range(2, 30)
    )
    windows = measure(RATE, U1=signal).windows
    assert len(windows) >= 4
    for window in windows:
        assert (window.flags, window.cycles) == ([], 10 if hz < 55 else 12)
        edge = hz * window.start / RATE + start
        assert edge == pytest.approx(round(edge), abs=1e-6)
        assert window.frequency_hz == pytest.approx(hz, rel=1e-6)


@pytest.fixture(scope="module")
def in_one_block():
    """The results of an undivided signal, by mode, so that each is measured only once."""
    return {}


@given(st.lists(st.integers(1, 12799), max_size=60), st.sampled_from(["grid", "drive"]))
def test_results_do_not_depend_on_the_blocks(measure, sine, clock, in_one_block, cuts, mode):
    t = clock(1.5, 2 * RATE)
    u = sine(230, 50.2 * t + 0.1 * (t > 0.5)) + np.random.default_rng(0).normal(size=len(t))
    u[9000] = np.nan
    signals = {"U1": u, "I1": np.sign(u), "channels": {"I1": {"delay_s": 3e-4}}, "mode": mode}
    edges = [0, *sorted(set(cuts)), *range(12800, 12900), len(t)]
    whole = in_one_block[mode] = in_one_block.get(mode) or measure(2 * RATE, **signals)
    assert unlocked(whole.windows)
    assert measure(2 * RATE, blocks=list(pairwise(edges)), **signals).messages == whole.messages


@pytest.mark.parametrize(
    ("hz", "nominal", "cycles"),
    [
        (42.5, 50, 10),
        (57.5, 50, 10),
        (51, 60, 12),
        (69, 60, 12),
        (54.9, None, 10),
        (55.1, None, 12),
    ],
)
def test_locks_over_fifteen_percent(measure, sine, clock, hz, nominal, cycles):
    windows = measure(RATE, U1=sine(1, hz * clock(1, RATE)), nominal_frequency_hz=nominal).windows
    assert {(w.cycles, *w.flags) for w in windows} == {(cycles,)}


@pytest.mark.parametrize("hz", [0, 16.7, 25, 42, 58, 100, 400])
def test_out_of_range_is_unlocked_at_the_nominal_length(measure, clock, hz):
    square = np.sign(np.sin(2 * np.pi * hz * clock(2, RATE)))
    windows = measure(RATE, U1=square, nominal_frequency_hz=50).windows
    assert len(unlocked(windows)) == len(windows) == 9
    assert all(w.frequency_hz is None for w in windows)
    assert [w.end - w.start for w in windows] == pytest.approx([1280] * 9, abs=64)


@pytest.mark.parametrize("mode", ["grid", "drive"])
@pytest.mark.parametrize("rate_hz", [400, RATE])
def test_noise_alone_never_locks(measure, mode, rate_hz):
    noise = np.random.default_rng(1).normal(size=int(20 * rate_hz))
    windows = measure(rate_hz, U1=noise, mode=mode).windows
    assert len(unlocked(windows)) == len(windows) > 90


def test_the_nominal_frequency_is_kept_from_the_first_lock(measure, sine, clock):
    t = clock(6, RATE)
    windows = measure(RATE, U1=sine(1, 53 * t + t * t / 3)).windows
    assert windows[-1].frequency_hz > 56
    assert {(w.cycles, w.nominal_frequency_hz) for w in windows} == {(10, 50)}


@given(mains_hz, instant_s, st.floats(2, 180), st.sampled_from([-1, 1]))
def test_a_phase_jump_is_flagged_and_lock_returns(measure, sine, clock, hz, at_s, degrees, sign):
    t = clock(2, RATE)
    windows = measure(RATE, U1=sine(1, hz * t, sign * degrees * (t > at_s))).windows
    assert 1 <= len(unlocked(windows)) <= 3
    assert not windows[-1].flags
    assert all(a.end == b.start for a, b in pairwise(windows))
    assert all(w.frequency_hz == pytest.approx(hz, rel=3e-4) for w in windows if not w.flags)


@given(mains_hz, instant_s, st.floats(10, 90))
def test_a_dip_that_shifts_the_phase_leaves_no_wrong_window(
    measure, sine, clock, hz, at_s, degrees
):
    t = clock(2, RATE)
    dipped = (t > at_s) & (t < at_s + 0.1)
    windows = measure(RATE, U1=sine(1 - dipped / 2, hz * t, degrees * dipped)).windows
    assert unlocked(windows)
    assert all(w.frequency_hz == pytest.approx(hz, rel=3e-4) for w in windows if not w.flags)


@pytest.mark.parametrize("level", [1, 0.8, 0.5])
@pytest.mark.parametrize("lasts_s", [0.1, 0.2])
@pytest.mark.parametrize("degrees", [-2, 3, -4, 6])
def test_a_small_jump_is_not_hidden_by_its_return(measure, sine, clock, level, lasts_s, degrees):
    t = clock(1.3, RATE)
    for at_s in np.arange(0.4, 0.6, 0.023):
        dipped = (t > at_s) & (t < at_s + lasts_s)
        signal = sine(np.where(dipped, level, 1), 50.1 * t, degrees * dipped)
        locked_hz = [w.frequency_hz for w in measure(RATE, U1=signal).windows if not w.flags]
        assert len(locked_hz) >= 2
        assert locked_hz == pytest.approx([50.1] * len(locked_hz), rel=3e-4), at_s


@pytest.mark.parametrize("at_s", [0.515, 0.532, 0.549, 0.566, 0.583, 0.6])
def test_a_transient_within_a_window_is_no_loss_of_lock(measure, sine, clock, error_ppm, at_s):
    """The window runs from 0.46 to 0.66 s, and its edges' tapers reach 0.04 s into it."""
    signal = sine(230, 50 * clock(1, RATE))
    signal[round(at_s * RATE)] += 600
    windows = measure(RATE, U1=signal).windows
    assert not unlocked(windows)
    assert error_ppm(windows, lambda t: 50 * t) < 10


@given(mains_hz, instant_s, st.floats(0.1, 3), st.sampled_from([0.1, 9]))
def test_a_step_in_amplitude_is_no_loss_of_lock(measure, sine, clock, hz, at_s, gain, lasts_s):
    t = clock(1.6, RATE)
    level = np.where((t > at_s) & (t < at_s + lasts_s), gain, 1)
    windows = measure(RATE, U1=sine(level, hz * t)).windows
    assert [w.frequency_hz for w in windows] == pytest.approx([hz] * len(windows), rel=1.5e-4)


@given(st.floats(5, 95), angle)
def test_a_near_interharmonic_is_no_loss_of_lock(measure, sine, clock, error_ppm, tone_hz, start):
    t = clock(1.5, RATE)
    windows = measure(RATE, U1=sine(1, 50 * t) + sine(0.01, tone_hz * t + start)).windows
    assert not unlocked(windows)
    assert error_ppm(windows, lambda t: 50 * t) < 320


def test_the_points_do_not_follow_a_beat(measure, sine, clock):
    t = clock(3, RATE)
    windows = measure(RATE, U1=sine(230, 50 * t) + sine(2.3, 55 * t, 40)).windows
    read = [w.channels["U1"].interharmonic_group[1] for w in windows]
    assert read == pytest.approx([2.3] * len(windows), rel=1e-3)


@given(instant_s, st.sampled_from([-5, -1, 1, 5]))
def test_a_ramp_that_starts_anywhere_is_followed(measure, sine, clock, error_ppm, at_s, slope):
    def phase(t):
        return 50 * t + slope * np.maximum(t - at_s, 0) ** 2 / 2

    cycles = phase(clock(at_s + 1.35, RATE))
    windows = measure(RATE, U1=sine(230, cycles) + sine(2, 39 * cycles)).windows
    assert not unlocked(windows)
    assert error_ppm(windows, phase) < 100
    on_ramp = [w for w in windows if w.end / RATE > at_s]
    assert on_ramp[3].channels["U1"].subgroup[39] == pytest.approx(2, rel=1e-3)


def test_an_interruption_keeps_the_last_length(measure, sine, clock):
    t = clock(3, RATE)
    windows = measure(RATE, U1=sine((t < 1) | (t > 2), 48 * t)).windows
    dead = [w for w in windows if w.start > RATE and w.end < 2 * RATE]
    assert dead == unlocked(dead)
    assert [w.end - w.start for w in dead] == pytest.approx([RATE / 4.8] * len(dead))
    assert dead[-1].channels["U1"].rms == 0
    assert dead[-1].channels["U1"].thd_percent is None
    assert windows[-1].frequency_hz == pytest.approx(48)


def test_precision_holds_after_a_year_of_samples(measure, sine, clock):
    signal = sine(230, 50.01 * clock(0.6, 200e3))
    fresh = measure(200e3, U1=signal).windows
    aged = measure(200e3, U1=signal, shift=200_000 * 86400 * 365).windows
    assert [(w.frequency_hz, w.channels) for w in aged] == [
        (w.frequency_hz, w.channels) for w in fresh
    ]


def test_the_reference_is_the_first_voltage_unless_named(measure, sine, clock):
    cycles = 50 * clock(0.4, RATE)
    signals = {"I1": sine(1, cycles, -30), "U1": sine(230, cycles)}
    for reference, expected in ((None, [-30, 0]), ("I1", [0, 30])):
        channels = measure(RATE, reference=reference, **signals).windows[0].channels
        assert [c.phase_deg[1] for c in channels.values()] == pytest.approx(expected, abs=1e-4)
