"""Load currents against their waveforms, and against the Class D limits of IEC 61000-3-2."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.sim import Fundamental, Sampler, Wave, load_current

CLEAN = Wave(Fundamental(50), {1: 230})
DISTORTED = Wave(Fundamental(50), {1: 230j, 3: 5, 5: -7j}).shifted(40)
CLASS_D_MA_PER_W = {3: 3.4, 5: 1.9, 7: 1.0, 9: 0.5, 11: 0.35}


def cycle(*signals):
    return Sampler(180_000, signals).read(0, 3600)


def worst_share_of_class_d(current, power_w):
    lines = np.abs(np.fft.rfft(cycle(current)[0])) * math.sqrt(2) / 3600
    limits_a = {h: CLASS_D_MA_PER_W.get(h, 3.85 / h) * power_w / 1000 for h in range(3, 40, 2)}
    return max(lines[h] / limit_a for h, limit_a in limits_a.items())


@pytest.mark.parametrize("kind", ["rectifier", "pfc", "resistive", "inductive", "dimmer"])
@pytest.mark.parametrize("voltage", [CLEAN, DISTORTED])
def test_each_load_draws_the_power_asked_for(kind, voltage):
    u, i = cycle(voltage, load_current(voltage, kind, 450))
    assert np.mean(u * i) == pytest.approx(450, rel=1e-8)


def test_the_rectifier_fails_class_d_and_with_correction_passes():
    assert worst_share_of_class_d(load_current(CLEAN, "rectifier", 300), 300) > 1.5
    assert worst_share_of_class_d(load_current(CLEAN, "pfc", 300), 300) < 0.2


def test_the_rectifier_conducts_only_about_the_voltage_peaks():
    u, i = cycle(DISTORTED, load_current(DISTORTED, "rectifier", 300))
    assert np.abs(i[np.abs(u) < 250]).max() < 0.005 * i.max()
    assert i[1800:] == pytest.approx(-i[:1800], abs=1e-9)
    assert 2.5 < i.max() / i.std() < 3.5


def test_a_resistor_follows_ohms_law():
    u, i = cycle(DISTORTED, load_current(DISTORTED, "resistive", 1000))
    assert i == pytest.approx(u * 1000 / np.mean(u**2), abs=1e-9)


def test_an_inductive_load_lags():
    current = load_current(CLEAN, "inductive", 230, power_factor=0.6)
    assert current.phasor(50) == pytest.approx(1 - 4j / 3)


@given(st.integers(0, 170))
def test_the_dimmer_has_the_harmonics_of_a_chopped_sine(firing_deg):
    angle = (np.arange(36_000) + 0.5) * math.tau / 36_000
    chopped = np.sin(angle) * (np.degrees(angle) % 180 > firing_deg)
    chopped *= 500 / np.mean(chopped * 230 * math.sqrt(2) * np.sin(angle))
    current = load_current(CLEAN, "dimmer", 500, firing_angle_deg=firing_deg)
    for order in (1, 2, 3, 11, 39):
        expected = math.sqrt(2) * np.mean(chopped * 1j * np.exp(-1j * order * angle))
        assert current.phasor(50 * order) == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_orders_above_the_highest_are_left_out():
    assert max(load_current(CLEAN, "rectifier", 300, max_order=9).spectrum()) == 450
