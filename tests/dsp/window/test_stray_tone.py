"""A current at a frequency of its own is flagged, and none that the mains drive."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

RATE = 6400.0
seeds = st.integers(0, 2**32 - 1)


@settings(max_examples=40)
@given(st.floats(7, 400), st.sampled_from([50, 60]), seeds)
def test_a_motors_current_beside_the_mains(measure, sine, clock, hz, mains_hz, seed):
    t, random = clock(0.9, RATE), np.random.default_rng(seed)
    order = max(1, round(hz / mains_hz))
    hz += 0.8 * order * (abs(hz - order * mains_hz) < 0.4 * order)
    cycles = hz * t + random.random()
    motor = sine(4.8, cycles) + sine(0.5, 5 * cycles) + random.normal(0, 0.3, len(t))
    rows = {"U1": sine(230, mains_hz * t), "I1": sine(9, mains_hz * t), "I2": motor}
    found = {(*w.flags, *w.off_frequency_channels) for w in measure(RATE, **rows).windows}
    assert found == {("off_frequency", "I2")}


def test_the_mains_current_beside_a_drive(measure, sine, clock):
    t = clock(2, RATE)
    for hz in (13, 37):
        rows = {"U1": sine(150, hz * t), "I1": sine(5, hz * t, -30), "I2": sine(3, 50 * t)}
        windows = measure(RATE, **rows, mode="drive").windows
        assert {tuple(w.off_frequency_channels) for w in windows} == {("I2",)}


LOADS = {
    "burst firing": lambda r, t, c, sine: sine(10, c) * (c % r.integers(2, 26) < r.integers(1, 9)),
    "half cycles": lambda r, t, c, sine: (
        sine(10, c) * (r.random(999) < r.random())[(2 * c).astype(int)]
    ),
    "every third half": lambda r, t, c, sine: sine(10, c) * (2 * c % r.choice([3, 5]) < 1),
    "stand-by": lambda r, t, c, sine: sine(0.2, c) ** 21 * 1e11 * (t % r.uniform(0.05, 1) < 0.03),
    "ripple on DC": lambda r, t, c, sine: 5 + sine(1, 37 * t),
    "switched DC": lambda r, t, c, sine: 5.0 * (t * r.uniform(1, 200) % 1 < r.uniform(0.1, 0.9)),
    "reversing DC": lambda r, t, c, sine: 5 * np.sign(t - r.uniform(0.2, 1)),
    "harmonics": lambda r, t, c, sine: sine(3, r.integers(2, 9) * c) + sine(0.1, c),
    "noise": lambda r, t, c, sine: r.normal(0, 1, len(t)),
    "drift": lambda r, t, c, sine: r.normal(0, 0.01, len(t)).cumsum(),
    "hum": lambda r, t, c, sine: sine(0.002, 60.3 * t),
    "a step of phase": lambda r, t, c, sine: sine(5, c + r.random() * (t > r.uniform(0.2, 1))),
    "a motor's start": lambda r, t, c, sine: (
        sine(5, c, -30) + sine(30, c, -75) / (1 + np.exp((t - 0.6) / r.uniform(0.01, 0.2)))
    ),
    "an inrush": lambda r, t, c, sine: (
        (sine(30, c) + 42 * np.exp(-abs(t - 0.5) / r.uniform(0.01, 0.3))) * (t > 0.5)
    ),
    "a fading dimmer": lambda r, t, c, sine: sine(2, c) * (2 * c % 1 > t / r.uniform(1, 3)),
    "a reversal": lambda r, t, c, sine: sine(10, c) * (t - r.uniform(0.2, 1)),
}


@pytest.mark.parametrize("load", LOADS)
@settings(max_examples=8)
@given(seed=seeds)
def test_what_the_mains_drive_is_not_flagged(measure, sine, clock, load, seed):
    t, random = clock(1.3, RATE), np.random.default_rng(seed)
    cycles = random.uniform(49, 51) * t + random.random()
    current = LOADS[load](random, t, cycles, sine) + random.normal(0, 1e-4, len(t))
    assert not any(w.flags for w in measure(RATE, U1=sine(230, cycles), I1=current).windows)
