"""Symmetrical components and energy, from phasors that are built of known sequences."""

import cmath

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import astuple

RATE = 6400.0
A = cmath.rect(1, 2 * np.pi / 3)
small = st.complex_numbers(max_magnitude=0.2)


def phases(positive, negative, zero, t):
    phasors = [positive / A**k + negative * A**k + zero for k in range(3)]
    return [2**0.5 * (phasor * np.exp(2j * np.pi * 50.2 * t)).imag for phasor in phasors]


@given(small, small, small)
def test_on_four_wires_and_on_three(measure, clock, negative, zero, of_current):
    t = clock(0.3, RATE)
    u, i = phases(230, 230 * negative, 230 * zero, t), phases(10, 10 * of_current, 0, t)
    u2, u0, i2 = abs(negative), abs(zero), abs(of_current)
    four = measure(RATE, U1=u[0], U2=u[1], U3=u[2], I1=i[0], I2=i[1], I3=i[2]).windows[0].unbalance
    expected = (230, 230 * u2, 230 * u0, 100 * u2, 100 * u0)
    assert astuple(four.voltage) == pytest.approx(expected, abs=1e-4)
    assert astuple(four.current) == pytest.approx((10, 10 * i2, 0, 100 * i2, 0), abs=1e-4)

    rows = {"U1": u[0] - u[2], "U2": u[1] - u[2], "I1": i[0], "I2": i[1]}
    three = measure(RATE, **rows, wiring="3p3w").windows[0].unbalance
    line_v = 230 * 3**0.5
    assert astuple(three.voltage) == pytest.approx(
        (line_v, line_v * u2, None, 100 * u2, None), abs=1e-4
    )
    assert astuple(three.current) == pytest.approx((10, 10 * i2, None, 100 * i2, None), abs=1e-4)


def test_only_three_phases_have_it(measure, clock):
    u = phases(230, 0, 0, clock(0.3, RATE))
    assert measure(RATE, U1=u[0], I1=u[1]).windows[0].unbalance is None
    assert measure(RATE, U1=u[0], U2=u[1], U3=u[2], wiring="1p").windows[0].unbalance is None
    found = measure(RATE, U1=u[0], U2=u[1], U3=u[2], I1=0 * u[0]).windows[0].unbalance
    assert (found.voltage.positive, found.current) == (pytest.approx(230), None)


def test_an_aggregate_sums_the_energy_and_takes_the_frequency_by_whole_cycles(measure, sine, clock):
    t = clock(3.2, RATE)
    cycles = 46 * t + 1.5 * t * t
    voltage, current = sine(230, cycles), sine(2 + t, cycles, -60)
    (block, _) = measure(RATE, U1=voltage, I1=current).aggregates("aggregate/3s")
    span = slice(round(block.start), round(block.end))
    energy_wh = (voltage * current)[span].sum() / RATE / 3600
    assert block.power["L1"].active_wh == pytest.approx(energy_wh, rel=1e-4)
    assert block.frequency_hz == pytest.approx(150 * RATE / (block.end - block.start), rel=1e-9)
