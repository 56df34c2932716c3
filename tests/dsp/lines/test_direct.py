"""A recording's lines against NumPy's DFT of the 32768 points that the daemon would transform."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harmonicd.dsp.backlog import Backlog
from harmonicd.dsp.chain import Wanted
from harmonicd.dsp.circuits.chains import Chains
from harmonicd.dsp.circuits.definition import Circuit
from harmonicd.dsp.lines.transformer import Transformer
from harmonicd.dsp.meters.meter import no_clock
from harmonicd.dsp.setup import POINTS, Analysis, Channel, Setup
from harmonicd.dsp.sync.synchroniser import Excerpt
from harmonicd.dsp.sync.tracker import Cut

MARGIN = 1500  # Samples on each side of a window: more than any filter reaches.


def excerpt(samples, start, length, bend=0.0, locked=True):
    raw = Backlog(len(samples))
    raw.append(samples)
    cut = Cut(0, start, start + length, 10, locked, 50.0, bend)
    return Excerpt(cut, raw, cut.start, cut.end, 0, set())


def unsteady(random, setup, length):
    """Rows whose ends do not meet: tones between the lines, drift, noise, a dip and a step.

    Stronger tones at the top of the band would leave images of over 10⁻⁷ in the surface itself.
    """
    n = np.arange(round(length) + 2 * MARGIN)

    def tone(rms, low_hz, high_hz):
        cycles = random.uniform(low_hz, high_hz) * n / setup.sample_rate_hz + random.random()
        return rms * 2**0.5 * np.sin(2 * np.pi * cycles)

    def step():
        return n > MARGIN + random.choice([0, random.uniform(0, length), length]) + random.normal()

    return np.array(
        [
            tone(1, 45, 65) * (1 - 0.5 * step())
            + tone(0.1, 0, setup.band_hz)
            + tone(0.01, setup.band_hz, setup.sample_rate_hz / 2)
            + random.normal(0, 0.1, len(n))
            + random.normal() * (n - MARGIN) / length
            + random.normal() * step()
            for _ in setup.channels
        ]
    )


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    rate_hz=st.sampled_from([200, 400, 1e3, 6400, 12800, 25600, 50e3, 200e3]),
    window_s=st.floats(0.02, 0.39),
    bend=st.sampled_from([0.0, 0.0, 1e-4, -3e-3, 0.05, -1.0]),
    mode=st.sampled_from(["grid", "drive"]),
    channels=st.sampled_from([1, 3, 7]),
)
@example(seed=1, rate_hz=1e6, window_s=0.2, bend=0.0, mode="grid", channels=1)
@example(seed=2, rate_hz=2e6, window_s=0.1, bend=0.02, mode="drive", channels=1)
@example(seed=3, rate_hz=50e3, window_s=0.74, bend=0.0, mode="drive", channels=1)
@example(seed=0, rate_hz=1e3, window_s=0.25, bend=0.0, mode="grid", channels=3)
def test_the_lines_are_those_of_32768_points(seed, rate_hz, window_s, bend, mode, channels):
    random, length = np.random.default_rng(seed), window_s * rate_hz
    delays_s = [0.0] * (channels - 1) + [random.uniform(-3, 3) / rate_hz]
    inputs = tuple(Channel(f"U{n}", "voltage", delay_s) for n, delay_s in enumerate(delays_s))
    setup = Setup(rate_hz, inputs, Analysis(mode=mode if rate_hz > 400 else "grid", window_s=0.5))
    samples, start = unsteady(random, setup, length), MARGIN + random.choice([0, random.random()])
    window = excerpt(samples, start, length, bend, locked=bool(seed % 2))
    transformer = Transformer(setup, fills_surfaces=False)
    (direct,) = transformer.transform([window], no_clock)

    surface = transformer.new_surface()
    frame = transformer.fill(window, surface)
    expected = np.fft.rfft(surface)[:, : direct.lines.shape[1]] * 2**0.5 / POINTS
    expected[:, 0] = surface.mean(axis=1)
    rms = np.sqrt(np.mean(surface**2, axis=1))
    assert (np.abs(direct.lines - expected).max(axis=1) < 1e-7 * rms).all()
    live = transformer.transform_surface(frame, surface, None)
    assert live.lines.shape == direct.lines.shape
    np.testing.assert_allclose(direct.above_band_rms**2, live.above_band_rms**2, atol=1e-6)


@pytest.mark.parametrize("place", [-41, -30, 0, 45, 640, 1279, 1310, 1325])
def test_a_bad_sample_spoils_its_own_row_just_where_it_reaches_the_surface(place):
    setup = Setup(6400, (Channel("U1", "voltage"), Channel("I1", "current")))
    samples = unsteady(np.random.default_rng(0), setup, 1280)
    samples[1, MARGIN + place] = np.nan
    direct, live = (
        Transformer(setup, surfaces).transform([excerpt(samples, MARGIN + 0.3, 1280)], no_clock)[0]
        for surfaces in (False, True)
    )
    damaged = (1,) if -40 < place < 1320 else ()
    assert direct.frame.damaged == live.frame.damaged == damaged
    good = slice(2 - len(damaged))
    np.testing.assert_allclose(direct.lines[good], live.lines[good], atol=2e-7, equal_nan=False)


@pytest.mark.parametrize("rate_hz", [1000, 6400, 50e3])
def test_a_coarse_surface_gives_each_cycle_its_power(rate_hz):
    channels = tuple(
        Channel(name, "voltage" if name[0] == "U" else "current")
        for name in ("U1", "I1", "U2", "I2")
    )
    circuits = Circuit("1", ("U1", "I1")), Circuit("2", ("U2", "I2"))
    chains = Chains(
        Setup(rate_hz, channels, Analysis(circuits=circuits)), True, Wanted(surfaces=False)
    )
    length, start = 10 * rate_hz / 50.3, MARGIN + 0.4
    cycles = (np.arange(round(length) + 2 * MARGIN) - start) * 10 / length
    angle = 2 * np.pi * cycles
    samples = 2**0.5 * np.array([np.cos(angle), (1 + cycles / 10) * np.cos(angle - 1)])
    (window,) = chains.transform(chains.all["1"], [excerpt(samples, start, length)], no_clock)
    expected = (1 + np.arange(0.5, 10) / 10) * np.cos(1) - np.sin(1) / (40 * np.pi)
    np.testing.assert_allclose(window.cycle_powers[0], expected, rtol=0, atol=2e-6)
