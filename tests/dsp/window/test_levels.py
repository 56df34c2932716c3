"""The levels of windows whose edges lie between samples, against NumPy's plain sums."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.dsp.setup import Analysis, Channel, Setup
from harmonicd.dsp.window.levels import LevelMeter, WindowSpan, power_groups

BENCHES = {None: (4, 1), "1p3w": (2, 2), "3p3w": (2, 2), "3v3a": (3, 3), "3p4w": (4, 4)}


@given(wiring=st.sampled_from([*BENCHES]), length=st.integers(500, 2400), data=st.data())
def test_levels_and_products_are_those_of_every_sample_once(wiring, length, data):
    voltages, currents = BENCHES[wiring]
    channels = [Channel(f"U{n}", "voltage") for n in range(voltages)]
    channels += [Channel(f"I{n}", "current") for n in range(currents)]
    setup = Setup(50e3, tuple(channels), Analysis(wiring=wiring))
    # Offsets keep zero out of the ranges, and the largest values lie just outside the window.
    samples = np.random.default_rng(length).normal(size=(len(channels), length + 40))
    samples += np.resize([20, -20], len(channels))[:, None]
    samples[:, [19, length + 20]] = [999, -999]
    inside = samples[:, 20:-20]
    inside[-1, data.draw(st.sampled_from([0, length - 1]) | st.integers(0, length - 1))] = 99

    [levels] = LevelMeter(setup).measure(samples, [WindowSpan(5, 14.5, length, 1, 0.0)])
    assert levels.lowest == inside.min(axis=1).tolist()
    assert levels.highest == inside.max(axis=1).tolist()
    assert levels.mean_square == pytest.approx((inside**2).mean(axis=1), rel=1e-12)
    assert levels.rectified_mean == pytest.approx(abs(inside).mean(axis=1), rel=1e-12)
    assert levels.moments.means == pytest.approx(inside.mean(axis=1), rel=1e-12)
    expected = np.cov(inside, bias=True)
    for a, b in (pair for group in power_groups(setup) for pair in combinations(group, 2)):
        for pair in (a, b), (b, a):
            assert levels.moments.covariances[pair] == pytest.approx(expected[pair], abs=1e-10)
