"""The rule for phase jumps takes out no more than a jump can cause."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonicd.client import VoltageEvent

RATE = 6400.0


def events(measure, voltage):
    found = measure(RATE, U1=voltage, nominal_voltage_v=230).records
    return {each.kind: each for each in found if isinstance(each, VoltageEvent)}


@pytest.mark.parametrize(("floor", "after"), [(0.1, 0.125), (0.5, 0.54), (0.02, 0.045)])
def test_a_floor_of_one_cycle_before_a_jump(measure, sine, clock, floor, after):
    cycles = 50 * clock(1.2, RATE)
    level = np.select(
        [cycles < 20, cycles < 25, cycles < 26, cycles < 40], [1, 0.6, floor, after], 1
    )
    found = events(measure, sine(230, cycles, 15 * (cycles >= 26)) * level)
    assert found["dip"].extreme_percent == pytest.approx(100 * floor, abs=0.2)


def test_a_jump_elsewhere_in_the_dip_leaves_its_floor_alone(measure, sine, clock):
    cycles = 50 * clock(1.2, RATE)
    level = np.select([cycles < 20, cycles < 30, cycles < 31, cycles < 40], [1, 0.6, 0.58, 0.6], 1)
    found = events(measure, sine(230, cycles, 25 * (cycles >= 20)) * level)
    assert found["dip"].extreme_percent == pytest.approx(58, abs=0.05)


@settings(max_examples=60)
@given(st.integers(0, 2**32 - 1))
def test_any_fault_of_several_steps(measure, sine, clock, seed):
    random, cycles = np.random.default_rng(seed), 50 * clock(1.2, RATE)
    steps = np.searchsorted(20 + np.cumsum(random.uniform(0.8, 4, 5)), cycles)
    level = np.array([1, *random.choice([0.02, 0.04, 0.055, 0.1, 0.6], 4), 1])[steps]
    found = events(measure, sine(230, cycles, random.uniform(-15, 15, 6)[steps]) * level)
    dip = found["dip"]
    # A jump of 30° can take a cycle's mean square down by 16 %.
    assert 1 - 1e-9 <= dip.extreme_v / min(dip.trace["U1"].urms_half) <= 1.1
    assert dip.extreme_v <= found.get("interruption", dip).extreme_v
