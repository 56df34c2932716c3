"""Waves and their true values, against formulas written out with NumPy."""

import cmath
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.sim import Fundamental, Sampler, Switched, Wave

RATE = 10_000
YEAR_S = 365 * 86400
phasors = st.builds(cmath.rect, st.floats(0.01, 300), st.floats(-math.pi, math.pi))


def sample(signal, first=0, count=RATE, rate=RATE):
    return Sampler(rate, [signal]).read(first, count)[0]


def unit_sine(fundamental):
    return Wave(fundamental, {1: math.sqrt(0.5)})


@given(st.dictionaries(st.integers(1, 200), phasors, min_size=1, max_size=6), st.floats(5, 400))
def test_a_wave_is_its_sum_of_sines(harmonics, frequency_hz):
    angle = math.tau * frequency_hz * np.arange(3000) / 200_000
    expected = sum(
        math.sqrt(2) * abs(y) * np.sin(h * angle + cmath.phase(y)) for h, y in harmonics.items()
    )
    found = sample(Wave(Fundamental(frequency_hz), harmonics), count=3000, rate=200_000)
    assert np.abs(found - expected).max() < 4e-7 * sum(map(abs, harmonics.values()))


def test_a_pure_sine_is_exact_to_rounding():
    expected = np.sin(math.tau * 49.87 * np.arange(RATE) / RATE)
    assert np.abs(sample(unit_sine(Fundamental(49.87))) - expected).max() < 1e-12


def test_true_values_are_those_of_a_dft():
    mains = Fundamental(50)
    voltage = Wave(mains, {0: -2, 1: 230, 5: 9j}) + Wave(Fundamental(175), {1: 3})
    voltage -= 0.5 * Wave(mains, {1: 230, 5: 9j}).shifted(-120)
    current = Wave(mains, {0: 1, 1: 3 - 2j, 5: 1 + 1j, 7: 0.5})
    u, i = Sampler(RATE, [voltage, current]).read(137, 2000)
    lines = np.fft.rfft(u) * 1j * math.sqrt(2) / 2000
    for line in range(1, 100):
        assert voltage.phasor(5 * line, 0.0137) == pytest.approx(lines[line], abs=1e-8)
    assert voltage.phasor(0) == pytest.approx(u.mean())
    assert voltage.rms() == pytest.approx(math.sqrt(np.mean(u**2)))
    assert voltage.power_w(current) == pytest.approx(np.mean(u * i) - u.mean() * i.mean())


def test_shifting_moves_each_order_in_proportion():
    wave = Wave(Fundamental(50), {1: 1, 5: 1}).shifted(-120)
    assert np.angle([wave.phasor(50), wave.phasor(250)], deg=True) == pytest.approx([-120, 120])


def test_wander_ramps_and_jumps_integrate_their_frequency():
    fundamental = Fundamental(
        50, 0.5, 0.7, ramps=((0.2, 55, 0.5), (0.6, 40, 0.2), (1.5, 60, 0)), jumps=((0.3, 30),)
    )
    # The second ramp cuts the first short, at 54 Hz.
    knots_s, knots_hz = [0, 0.2, 0.6, 0.8, 1.5, 1.5 + 1e-12], [50, 50, 54, 40, 40, 60]
    time_s = np.arange(2 * RATE) / RATE
    steps = np.interp(time_s + 0.5 / RATE, knots_s, knots_hz) / RATE
    turns = np.cumsum(steps) - steps + (time_s >= 0.3) / 12
    turns += 0.5 * 0.7 / math.tau * (1 - np.cos(math.tau * time_s / 0.7))
    found = sample(unit_sine(fundamental), count=2 * RATE)
    assert np.abs(found - np.sin(math.tau * turns)).max() < 1e-9
    assert fundamental.frequency_hz(0.7) == pytest.approx(47)
    assert fundamental.frequency_hz(0.175) == pytest.approx(50.5)
    assert float(fundamental.turns(1.9)) == pytest.approx(turns[19_000], abs=1e-9)


@pytest.mark.parametrize("cycle", [0, 1, 1234, 2999])
def test_crossings_of_a_chirp_solve_its_quadratic(cycle):
    chirp = Fundamental(40, ramps=((0, 60, 60),))
    expected_s = (math.sqrt(40**2 + 2 * cycle / 3) - 40) * 3
    assert float(chirp.crossing_s(cycle)) == pytest.approx(expected_s, abs=1e-12)


def test_a_fundamental_that_stops_has_no_later_crossing():
    with pytest.raises(ValueError, match="never reaches"):
        Fundamental(50, ramps=((0, 0, 1),)).crossing_s(26)


def test_a_year_on_the_phase_is_as_exact_as_at_the_start():
    rate, first = 2_000_000, YEAR_S * 2_000_000 + 12_345
    times = [Fraction(n, rate) for n in range(first, first + 40_000, 400)]
    steady = np.array([float(t * Fraction("50.0137") % 1) for t in times])
    wander = np.array([float(t / 7 % 1) for t in times])
    turns = steady + 0.05 * 7 / math.tau * (1 - np.cos(math.tau * wander))
    found = sample(unit_sine(Fundamental(50.0137, 0.05, 7)), first, 40_000, rate)[::400]
    assert np.abs(found - np.sin(math.tau * turns)).max() < 1e-12


def test_repeated_ramps_keep_their_phase_for_a_year():
    fundamental = Fundamental(50, ramps=((0.1, 51, 0.1),), repeat_s=0.5)
    lap_turns, laps = Fraction("25.35"), 2 * YEAR_S + 1
    lap = np.array([float(fundamental.turns(Fraction(n, RATE))) for n in range(0, 5000, 50)])
    expected = np.sin(math.tau * (float(laps * lap_turns % 1) + lap))
    found = sample(unit_sine(fundamental), laps * 5000, 5000)[::50]
    assert np.abs(found - expected).max() < 1e-6
    assert fundamental.frequency_hz(YEAR_S + 0.3) == 51


@pytest.mark.parametrize("lap", [0, 1, YEAR_S])
def test_switching_falls_on_the_sample_that_its_time_names(lap):
    level = Wave(Fundamental(50), {0: 1})
    dip = Switched({0: level, 0.1: 0.7 * level, 0.3: level}, repeat_s=0.7)
    expected = np.ones(7000)
    expected[1000:3000] = 0.7
    assert sample(dip, lap * 7000, 14_000) == pytest.approx(np.tile(expected, 2))
    start_s = lap * Fraction("0.7")
    assert [dip.rms(start_s + Fraction(t, 10)) for t in range(4)] == [1, 0.7, 0.7, 1]


def test_switching_needs_a_signal_at_the_start():
    with pytest.raises(ValueError, match="start at 0"):
        Switched({1: unit_sine(Fundamental(50))})
