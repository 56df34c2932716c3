"""PWM against a plain comparator, and against the Bessel series of natural sampling."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.sim import Fundamental, Inverter, Motor, Sampler

RATE = 80_000
YEAR = 365 * 86400 * RATE


def lines_of(signal, first=0, count=RATE, rate=RATE):
    """RMS phasors of sines, 1 Hz apart for a second of samples."""
    return np.fft.rfft(Sampler(rate, [signal]).read(first, count)[0]) * 1j * math.sqrt(2) / count


def compared(time_s, turns, index, carrier_hz, dc_link_v):
    """(3, n) phase voltages, by comparing the references with a triangle."""
    carrier = 4 * np.abs(time_s * carrier_hz % 1 - 0.5) - 1
    references = index * np.sin(math.tau * (turns - np.arange(3)[:, None] / 3))
    legs = np.where(references > carrier, 0.5, -0.5) * dc_link_v
    return legs - legs.mean(axis=0)


def bessel(order, x):
    angle = np.arange(256) * math.tau / 256
    return np.mean(np.cos(order * angle - x * np.sin(angle)))


@given(st.floats(5, 400), st.floats(2000, 16_000), st.floats(330, 900))
def test_point_samples_are_those_of_a_comparator(frequency_hz, carrier_hz, dc_link_v):
    inverter = Inverter(Fundamental(frequency_hz), dc_link_v=dc_link_v, carrier_hz=carrier_hz)
    found = Sampler(79_999.7, [inverter.voltage(n) for n in range(3)]).read(1, 8000)
    time_s = np.arange(1, 8001) / 79_999.7
    index = min(frequency_hz / 50, 1) * 230 * math.sqrt(8) / dc_link_v
    expected = compared(time_s, frequency_hz * time_s, index, carrier_hz, dc_link_v)
    assert np.abs(found - expected).max() < 1e-9


def test_area_samples_are_the_comparators_mean_through_a_ramp_from_rest():
    inverter = Inverter(Fundamental(0, ramps=((0, 60, 0.04),)), dc_link_v=560, aperture_s=1 / RATE)
    found = Sampler(RATE, [inverter.voltage(n) for n in range(3)]).read(1, 3000)
    time_s = (np.arange(3000 * 200) + 100.5) / (200 * RATE)
    index = np.minimum(1500 * time_s / 50, 1) * 230 * math.sqrt(8) / 560
    fine = compared(time_s, 750 * time_s**2, index, 4000, 560)
    assert np.abs(found - fine.reshape(3, 3000, 200).mean(axis=2)).max() < 0.012 * 560


@pytest.mark.parametrize("first", [0, YEAR])
def test_the_carriers_sidebands_follow_the_bessel_series(first):
    # At this carrier no alias shares a line with the sidebands that are checked.
    inverter = Inverter(Fundamental(50), carrier_hz=4013, aperture_s=1 / RATE)
    lines, index = np.abs(lines_of(inverter.voltage(0), first)), 230 * math.sqrt(8) / 700
    assert lines[50] == pytest.approx(230, rel=1e-5)
    for m, n in [(1, -2), (1, 2), (1, 4), (2, -1), (2, 1)]:
        hz = 4013 * m + 50 * n
        peak_v = 2 * 700 / (m * math.pi) * abs(bessel(n, m * math.pi * index / 2))
        assert lines[hz] == pytest.approx(peak_v / math.sqrt(2) * np.sinc(hz / RATE), rel=1e-3)
    assert lines[4013] < 0.01


@pytest.mark.parametrize(("frequency_hz", "volts"), [(5, 23), (25, 115), (50, 230), (400, 230)])
def test_the_voltage_follows_v_over_f_up_to_the_rated_frequency(frequency_hz, volts):
    inverter = Inverter(Fundamental(frequency_hz), carrier_hz=4013, aperture_s=1 / RATE)
    voltage, current = inverter.voltage(1), Motor(inverter).current(1)
    assert voltage.phasor(frequency_hz) == pytest.approx(
        volts * np.exp(-1j * math.tau / 3), rel=1e-4
    )
    assert lines_of(voltage)[frequency_hz] == pytest.approx(voltage.phasor(frequency_hz), rel=1e-6)
    assert lines_of(current)[frequency_hz] == pytest.approx(current.phasor(frequency_hz), rel=2e-4)


def test_a_random_carrier_adds_noise_to_the_fundamental_but_no_bias():
    def error(seed):
        inverter = Inverter(
            Fundamental(400), carrier_hz=7321, carrier_spread=0.3, aperture_s=1 / RATE, seed=seed
        )
        return lines_of(inverter.voltage(1))[400] / inverter.voltage(1).phasor(400) - 1

    errors = np.array([error(seed) for seed in range(16)])
    assert errors.std() < 2e-4
    assert abs(errors.mean()) < 3 * errors.std() / math.sqrt(len(errors))


def test_a_random_carrier_spreads_the_sidebands_and_keeps_their_energy():
    def band(spread, seed=0):
        inverter = Inverter(Fundamental(50), carrier_spread=spread, aperture_s=1 / RATE, seed=seed)
        return np.abs(lines_of(inverter.voltage(0)))[2000:6000]

    fixed, random = band(0), band(0.2)
    assert random.max() < fixed.max() / 3
    assert np.linalg.norm(random) == pytest.approx(np.linalg.norm(fixed), rel=0.05)
    assert not np.allclose(random, band(0.2, seed=1))


def test_overmodulation_has_the_low_orders_that_it_says():
    inverter = Inverter(Fundamental(50), dc_link_v=480, carrier_hz=8011, aperture_s=1 / RATE)
    voltage, current = inverter.voltage(2), Motor(inverter).current(2)
    volts, amperes = lines_of(voltage), lines_of(current)
    assert 480 / math.sqrt(8) < abs(volts[50]) < 480 * math.sqrt(2) / math.pi
    assert abs(volts[250]) > 5
    for hz in (50, 150, 250, 350, 550):
        assert volts[hz] == pytest.approx(voltage.phasor(hz), abs=0.01)
        assert amperes[hz] == pytest.approx(current.phasor(hz), abs=1e-3)
    assert amperes[250] == pytest.approx(volts[250] / (1j * math.tau * 250 * 0.04), rel=0.01)


@pytest.mark.parametrize("first", [0, YEAR])
def test_the_motor_lags_and_has_sidebands_at_the_rotors_frequency(first):
    motor = Motor(Inverter(Fundamental(50)), current_a=10, pole_pairs=2, eccentricity=0.02)
    lines = lines_of(motor.current(0), first)
    assert lines[50] == pytest.approx(8 - 6j, abs=0.003)
    assert np.flatnonzero(np.abs(lines[:2000]) > 0.005).tolist() == [26, 50, 74]
    for hz in (26, 74):
        assert abs(lines[hz]) == pytest.approx(0.2)
        assert lines[hz] == pytest.approx(motor.current(0).phasor(hz, first // RATE))


def test_the_ripple_is_the_switching_voltage_over_the_inductance():
    inverter = Inverter(Fundamental(50), carrier_hz=4010, aperture_s=1 / RATE)
    volts, amperes = lines_of(inverter.voltage(0)), lines_of(Motor(inverter).current(0))
    for hz in (3910, 4110, 7970):
        assert amperes[hz] == pytest.approx(volts[hz] / (1j * math.tau * hz * 0.04), rel=0.03)


def test_at_rest_there_is_no_voltage_and_no_current():
    inverter = Inverter(Fundamental(0), dc_link_v=500, aperture_s=1 / RATE)
    found = Sampler(RATE, [inverter.voltage(0), Motor(inverter).current(0)]).read(0, 1000)
    assert np.abs(found).max() < 1e-9
