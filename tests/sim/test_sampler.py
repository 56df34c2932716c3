"""The converter's faults, and that samples depend on nothing but their index."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.sim import Converter, Fundamental, Inverter, Motor, Sampler, Switched, Wave

SINE = Wave(Fundamental(50), {1: 100})
SILENCE = 0 * SINE


def busy_sampler():
    fundamental = Fundamental(50, 0.1, 2, ramps=((0.5, 60, 1),), jumps=((1.2, 45),), repeat_s=2)
    wave = Wave(fundamental, {1: 230, 7: 5})
    inverter = Inverter(fundamental, carrier_hz=1000, carrier_spread=0.3, aperture_s=1 / 4000)
    signals = [
        Switched({0: wave, 0.77: 0.5 * wave + SINE}),
        inverter.voltage(1),
        Motor(inverter, eccentricity=0.1).current(2),
    ]
    converters = [Converter((-300, 300), 12, 1.0), Converter(delay_s=1e-4), Converter(noise_rms=1)]
    return Sampler(4000, signals, converters, seed=3)


@given(st.sampled_from([0, 10**11]), st.sets(st.integers(1, 9999), max_size=8), st.randoms())
def test_samples_are_the_same_however_they_are_cut_and_in_any_order(first, cuts, random):
    whole = busy_sampler().read(first, 10_000)
    spans = list(pairwise([0, *sorted(cuts), 10_000]))
    random.shuffle(spans)
    sampler = busy_sampler()
    for start, stop in spans:
        assert np.array_equal(sampler.read(first + start, stop - start), whole[:, start:stop])


def test_noise_is_white_gaussian_and_its_own_on_each_channel_and_seed():
    count, noisy = 1 << 18, [Converter(noise_rms=2)] * 2
    noise = np.vstack([Sampler(1e5, [SILENCE] * 2, noisy, seed).read(0, count) for seed in (0, 1)])
    bound = 5 / math.sqrt(count)
    assert np.abs(noise.mean(axis=1)).max() < 2 * bound
    assert noise.std(axis=1) == pytest.approx(2, rel=bound)
    assert np.mean(np.abs(noise) > 4) == pytest.approx(math.erfc(math.sqrt(2)), rel=0.03)
    spectra = np.fft.rfft(noise)
    correlation = np.fft.irfft(spectra * spectra[0].conj()) / (4 * count)
    correlation[0, 0] -= 1
    assert np.abs(correlation).max() < 1.2 * bound


@given(st.integers(4, 24), st.floats(-20, 20))
def test_quantisation_rounds_to_the_nearest_step(bits, middle):
    converter = Converter((middle - 200, middle + 200), bits)
    clean, found = Sampler(9973, [SINE] * 2, [Converter(), converter]).read(0, 2000)
    step = 400 / 2**bits
    codes = (found - middle) / step
    assert np.abs(codes - np.rint(codes)).max() < 1e-6
    assert 0.4 * step < np.abs(found - clean).max() <= 0.500001 * step


@pytest.mark.parametrize("bits", [0, 16])
def test_clipping_stops_exactly_at_the_limits(bits):
    found = Sampler(1e4, [SINE], [Converter((-100.1, 70.3), bits)]).read(0, 200)
    assert (found.min(), found.max()) == (-100.1, 70.3)


@pytest.mark.parametrize("bits", [0, 16])
def test_nan_is_not_mistaken_for_clipping(bits):
    found = Sampler(1e4, [math.nan * SINE], [Converter((-1, 1), bits, 0.1)]).read(0, 10)
    assert np.isnan(found).all()


@pytest.mark.parametrize("delay_s", [-11e-6, 0.8e-3])
def test_a_delayed_channel_shows_the_signal_late(delay_s):
    found = Sampler(1e4, [SINE], [Converter(delay_s=delay_s)]).read(0, 300)[0]
    expected = 100 * math.sqrt(2) * np.sin(math.tau * 50 * (np.arange(300) / 1e4 - delay_s))
    assert found == pytest.approx(expected, abs=1e-9)


def test_bits_need_limits():
    with pytest.raises(ValueError, match="finite"):
        Converter(bits=16)
