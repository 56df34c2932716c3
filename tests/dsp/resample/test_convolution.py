"""Both kernels on random tables and samples, against the same sum in NumPy."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from harmonicd.dsp.resample.convolution import _plain, _quick
from harmonicd.dsp.resample.line_filter import LANES
from harmonicd.dsp.resample.resampler import BATCHES


@pytest.mark.parametrize("rows", BATCHES)
@given(seed=st.integers(0, 10**6), vectors=st.integers(1, 50), count=st.integers(2, 800))
@example(seed=0, vectors=1, count=2)
@example(seed=0, vectors=5, count=257)
def test_every_point_is_the_interpolated_sum_and_nothing_else_is_written(
    rows, seed, vectors, count
):
    random, taps = np.random.default_rng(seed), LANES * vectors
    phases = int(random.integers(1, 40))
    table, samples = random.normal(size=(phases + 1, taps)), random.normal(size=(rows, 502 + taps))
    positions, offset = np.sort(random.uniform(0, 500, count)), random.random()
    out = np.full((rows, count + 2), np.nan)
    starts = tuple(row * samples.shape[1] for row in range(rows))
    targets = tuple(row * out.shape[1] + 1 for row in reversed(range(rows)))
    twin = out.copy()
    for kernel, into in (_quick, out), (_plain, twin):
        kernel(table, samples.ravel(), starts, positions, offset, into.reshape(-1), targets)
    np.testing.assert_allclose(twin, out, rtol=0, atol=1e-12)

    whole, fraction = np.divmod(positions + offset, 1)
    weights = np.array([np.interp(fraction * phases, range(phases + 1), tap) for tap in table.T])
    spans = samples[:, whole.astype(int) + np.arange(taps)[:, None]]
    np.testing.assert_allclose(out[::-1, 1:-1], (spans * weights).sum(axis=1), atol=1e-10)
    assert np.isnan(out[:, [0, -1]]).all()


MEASURE = """
import numpy as np, harmonicd
from harmonicd.dsp.resample import convolution
convolution._quick._cache.disable()
angle = 2 * np.pi * 50.1 * np.arange(5000) / 10_000
for window in harmonicd.analyze(2**0.5 * (230 * np.sin(angle) + 5 * np.sin(7 * angle)),
                                sample_rate_hz=10_000):
    print(window.channels["U1"].harmonic[7])
"""
BROKEN = {
    "to import": "import sys; sys.modules['harmonicd.dsp.resample.vector_sums'] = None",
    "to compile": "import harmonicd.dsp.resample.vector_sums as sums; sums.cgutils = None",
}


@pytest.mark.parametrize("how", BROKEN)
def test_the_plain_kernel_takes_over_from_one_that_fails(how):
    done = subprocess.run(
        [sys.executable, "-c", BROKEN[how] + MEASURE], capture_output=True, text=True, check=True
    )
    assert [*map(float, done.stdout.split())] == pytest.approx([5, 5], rel=1e-5)
    assert done.stderr.count("the plain one is used") == 1
