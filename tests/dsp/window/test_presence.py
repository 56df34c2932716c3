"""No ratio over nothing, and the clean figure of a tainted aggregate."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

RATE = 6400.0


def ratios(record, channel, phase):
    result, power = record.channels[channel], record.power[phase]
    found = [getattr(result, f"{kind}_percent") for kind in ("thd", "thdg", "thds", "pwhd")]
    return [*found, power.power_factor, power.displacement_factor]


@given(st.integers(0, 2**32), st.sampled_from(["white", "pink", "pickup", "offset", "triplen"]))
def test_a_dead_current_has_no_ratios_and_a_small_one_has(measure, sine, clock, seed, kind):
    t, random = clock(3.3, RATE), np.random.default_rng(seed)
    noise = random.normal(0, 1e-3, len(t))
    dead = {
        "white": noise,
        "pink": np.fft.irfft(np.fft.rfft(noise) / np.arange(1, len(t) / 2 + 2) ** 0.5),
        "pickup": noise + sine(2e-4, 50 * t),
        "offset": 0 * t + 0.01,
        "triplen": sine(3, 150 * t),
    }[kind]
    small = sine(0.01, 50 * t) + sine(0.003, 150 * t) + noise
    result = measure(
        RATE, U1=sine(230, 50 * t), U2=sine(230, 50 * t), I1=small, I2=dead, wiring="1p"
    )
    (block, _) = result.aggregates("aggregate/3s")
    for record in (*result.windows, block, block.min, block.max):
        assert ratios(record, "I2", "L2") == [None] * 6
        assert record.channels["I1"].thd_percent == pytest.approx(30, abs=2.5)
        assert record.power["total"].power_factor is not None
    assert not block.flags
    smoothed = result.windows[-1].channels["I2"].smoothed
    assert smoothed.thd_percent is None and smoothed.rms > 0


def test_a_load_that_pauses_keeps_its_thd_in_the_aggregate(measure, sine, clock):
    t = clock(3.1, RATE)
    current = (sine(5, 50 * t) + sine(1, 150 * t)) * ((t < 1) | (t >= 2))
    current += np.random.default_rng(0).normal(0, 1e-3, len(t))
    result = measure(RATE, U1=sine(230, 50 * t), I1=current)
    (block,) = result.aggregates("aggregate/3s")
    assert block.channels["I1"].thd_percent == pytest.approx(20, abs=0.01)
    assert result.windows[-1].channels["I1"].smoothed.thd_percent == pytest.approx(20, abs=0.01)
    assert result.windows[-1].power["L1"].smoothed.power_factor == pytest.approx(0.9806, abs=1e-3)


def test_one_cycle_in_ten_is_a_fundamental(measure, sine, clock):
    t = clock(1, RATE)
    current = sine(10, 50 * t) * (50 * t % 10 // 1 == 3)
    for window in measure(RATE, U1=sine(230, 50 * t), I1=current).windows:
        assert window.power["L1"].power_factor == pytest.approx(0.1**0.5, rel=1e-3)


def test_an_aggregate_also_gives_its_unflagged_windows_alone(measure, sine, clock):
    t = clock(9.1, RATE)
    cycles = 50 * t + 0.25 * (t > 1.1) + 0.25 * (t > 2.1)
    voltage = (sine(230, cycles) + sine(11.5, 3 * cycles)) * (t < 6.01)
    result = measure(RATE, U1=voltage, I1=voltage / 23)
    tainted, clean, dead = result.aggregates("aggregate/3s")[:3]
    assert (clean.unflagged, dead.unflagged) == (None, None)
    assert (clean.flagged_windows, dead.flagged_windows) == (0, 15)
    assert (tainted.start, tainted.end) == (result.windows[0].start, result.windows[14].end)
    assert (tainted.flagged_windows, tainted.unflagged.windows) == (2, 13)
    assert tainted.channels["U1"].harmonic[1] < 229
    assert tainted.unflagged.channels["U1"].harmonic[:4] == pytest.approx(
        [0, 230, 0, 11.5], abs=1e-4
    )
    assert tainted.unflagged.power["L1"].active_w == pytest.approx(2305.75)
    assert tainted.unflagged.frequency_hz == pytest.approx(50)
