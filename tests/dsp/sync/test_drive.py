from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

RATE = 80e3


def pwm(t, cycles, depth, carrier_hz):
    """Three pole voltages, sampled with no filter at all."""
    triangle = 4 * np.abs((carrier_hz * t + 0.13) % 1 - 0.5) - 1
    return [
        280 * np.sign(depth * np.sin(2 * np.pi * (cycles - k / 3)) - triangle) for k in range(3)
    ]


@pytest.mark.parametrize("seed", [11, 12, 13])
def test_the_papers_chirp(measure, sine, clock, error_ppm, seed):
    def phase(t):
        return 40 * t + t * t / 6

    t = clock(60, RATE)
    noise = np.random.default_rng(seed).normal(0, 230 / 10**0.75, len(t))
    windows = measure(RATE, U1=sine(230, phase(t)) + noise, mode="drive", max_order=1).windows
    assert len(windows) > 295
    assert not any(w.flags for w in windows)
    assert error_ppm(windows, phase) < 300
    counts = [w.cycles for w in windows]
    assert counts == sorted(counts)
    assert set(counts) == {8, 9, 10, 11, 12}


@given(st.floats(5, 400), st.integers(20, 160), st.booleans())
def test_locks_to_raw_pwm(measure, clock, hz, carrier_hundreds, between_lines):
    t = clock(1.6, RATE)
    a, b, _ = pwm(t, hz * t, 0.8, 100 * carrier_hundreds)
    windows = measure(RATE, U1=a - b if between_lines else a, mode="drive").windows
    assert len(windows) >= 2
    assert [w.frequency_hz for w in windows] == pytest.approx([hz] * len(windows), rel=1e-3)
    assert abs(windows[0].cycles - 0.2 * hz) <= 0.6


@pytest.mark.parametrize("carrier_hz", [2000, 4100, 7919, 16000])
def test_an_idling_carrier_is_not_the_fundamental(measure, clock, carrier_hz):
    t = clock(2, RATE)
    windows = measure(RATE, U1=pwm(t, t, 0, carrier_hz)[0], mode="drive").windows
    assert {tuple(w.flags) for w in windows} == {("unlocked",)}


def test_a_stopped_drive_is_unlocked_until_it_starts(measure, clock):
    t = clock(4, RATE)
    a, b, _ = pwm(t, np.where(t < 2, 30 * t, 120 * t), 0.7 * ((t < 1) | (t > 2.5)), 4000)
    windows = measure(RATE, U1=a - b, mode="drive").windows
    for window in windows:
        start_s, end_s = window.start / RATE, window.end / RATE
        if end_s < 0.9 or start_s > 3.1:
            assert window.frequency_hz == pytest.approx(30 if end_s < 1 else 120, rel=1e-3)
        elif end_s > 1.02 and start_s < 2.48:
            assert window.flags == ["unlocked"]
    assert windows[-1].cycles == 24
    assert all(a.end == b.start for a, b in pairwise(windows))


@pytest.mark.parametrize(("first_hz", "slope"), [(8, 5), (20, 70), (400, -70)])
def test_follows_a_ramp_of_frequency_and_voltage(measure, sine, clock, error_ppm, first_hz, slope):
    def phase(t):
        return first_hz * t + slope * t * t / 2

    t = clock(5, 20e3)
    windows = measure(20e3, U1=sine(first_hz + slope * t, phase(t)), mode="drive").windows
    assert not any(w.flags for w in windows[2:])
    assert error_ppm(windows, phase) < 300


@pytest.mark.parametrize(("first_hz", "slope"), [(10, 12), (12, 10), (13, 18), (22, -17)])
def test_the_corners_of_a_slow_drives_ramp(measure, sine, clock, error_ppm, first_hz, slope):
    t = clock(3, 4000)
    for at_s in np.arange(1.2, 1.45, 0.027):

        def phase(t, at_s=at_s):
            ramped_s = np.clip(t - at_s, 0, 0.7)
            return first_hz * t + slope * ramped_s * (t - at_s - ramped_s / 2)

        signal = sine(first_hz + slope * np.clip(t - at_s, 0, 0.7), phase(t))
        windows = measure(4000, U1=signal, mode="drive").windows
        assert sum(not w.flags for w in windows) > len(windows) / 2
        assert error_ppm(windows, phase) < 2000, at_s


@pytest.mark.parametrize(("window_s", "cycles"), [(0.1, 3), (0.2, 7), (0.5, 17)])
def test_the_window_length_is_a_choice(measure, sine, clock, window_s, cycles):
    cycles_at = 33.3 * clock(1.3, RATE)
    signal = sine(100, cycles_at) + sine(1, 19990 * clock(1.3, RATE))
    window = measure(RATE, U1=signal, mode="drive", window_s=window_s).windows[0]
    assert window.cycles == cycles
    assert window.channels["U1"].bands[-1] == pytest.approx(1, rel=0.02)


def test_the_count_of_cycles_does_not_chatter(measure, sine, clock):
    t = clock(6, 4000)
    windows = measure(
        4000, U1=sine(1, 47.5 * t + 0.04 * np.sin(2 * np.pi * t)), mode="drive"
    ).windows
    assert min(w.frequency_hz for w in windows) < 47.4 < 47.6 < max(w.frequency_hz for w in windows)
    assert len({w.cycles for w in windows}) == 1


@pytest.mark.parametrize("cycles", range(4, 81))
def test_no_line_is_counted_twice_or_left_out(measure, sine, cycles):
    """Parseval, on a signal with energy in every line up to 20 kHz."""
    random, count = np.random.default_rng(cycles), 16000
    level = np.zeros(count // 2 + 1)
    level[1:4001] = random.uniform(0.5, 1.5, 4000)
    level[cycles] = 40
    spectrum = level * np.exp(2j * np.pi * random.uniform(size=len(level))) * count / 2**0.5
    signal = np.tile(np.fft.irfft(spectrum), 4)
    reference = sine(1, cycles * np.arange(len(signal)) / count)
    current = measure(RATE, U1=reference, I1=signal, mode="drive").windows[0].channels["I1"]
    power = level**2

    def total(values):
        return sum(value**2 for value in values if value is not None)

    low, high = power[: 40 * cycles + 1].sum(), power[40 * cycles + 1 :].sum()
    by_lines = total(current.harmonic[1:41]) + total(current.interharmonic_group[:40])
    assert by_lines == pytest.approx(low, rel=1e-5)
    by_subgroups = total(current.subgroup[1:41]) + total(current.interharmonic_subgroup[:40])
    assert by_subgroups == pytest.approx(low - power[1] + power[40 * cycles + 1], rel=1e-5)
    distance = np.abs(np.arange(len(power)) - 20.5 * cycles)
    weight = np.select([distance < 20 * cycles, distance == 20 * cycles], [1, 0.5])
    assert total(current.group[1:41]) == pytest.approx(weight @ power, rel=1e-5)
    assert total(current.bands) == pytest.approx(high, rel=1e-5)
    assert [b is None for b in current.bands] == [
        b + 100 <= 200 * cycles for b in range(100, 20000, 200)
    ]
    fundamental = power[cycles]
    assert current.thihd_lf_percent == pytest.approx(100 * (low / fundamental - 1) ** 0.5, rel=1e-5)
    assert current.thihd_hf_percent == pytest.approx(100 * (high / fundamental) ** 0.5, rel=1e-5)
    assert current.thihd_percent == pytest.approx(
        100 * (power.sum() / fundamental - 1) ** 0.5, rel=1e-5
    )
    assert current.rms == pytest.approx(power.sum() ** 0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("hz", "null"),
    [
        (5, {"subgroup", "interharmonic_group", "interharmonic_subgroup"}),
        (10, {"subgroup", "interharmonic_subgroup"}),
        (15, {"interharmonic_subgroup"}),
    ],
)
def test_what_too_few_cycles_cannot_give_is_null(measure, sine, clock, hz, null):
    cycles = hz * clock(2, 4000)
    channel = (
        measure(4000, U1=sine(9, cycles) + sine(1, 5 * cycles), mode="drive")
        .windows[0]
        .channels["U1"]
    )
    kinds = ("harmonic", "group", "subgroup", "interharmonic_group", "interharmonic_subgroup")
    assert {kind for kind in kinds if getattr(channel, kind)[5] is None} == null
    assert channel.group[5] == pytest.approx(1)
    assert channel.thihd_lf_percent == pytest.approx(100 / 9)
    assert channel.thihd_hf_percent is None, "4 kS/s does not reach 20 kHz"


@pytest.mark.parametrize("count", [15309, 16380, 16893])
def test_resampling_agrees_with_a_direct_dft_of_the_raw_samples(measure, sine, count):
    """A window of a whole number of samples, so that the direct DFT has no error of its own."""
    # Each sum stands for the half step on either side of its points: this makes the spans equal.
    random, offset = np.random.default_rng(count), (1 - count / 32768) / 2
    cycles = 9 * (np.arange(3 * count) + offset) / count
    signal = sine(100, cycles) + sum(sine(20 / h, h * cycles, 10 * h) for h in range(2, 51))
    for order in random.uniform(0.2, 50, 25):
        signal += sine(random.uniform(0.1, 2), order * cycles, random.uniform(0, 360))
    for window in measure(RATE, U1=sine(1, cycles), I1=signal, mode="drive").windows:
        first = round(window.start + offset)
        power = 2 * np.abs(np.fft.rfft(signal[first : first + count]) / count) ** 2
        by_order = power[: 9 * 51].reshape(51, 9)
        current = window.channels["I1"]
        assert current.harmonic[1:] == pytest.approx(by_order[1:, 0] ** 0.5, abs=5e-5)
        assert current.interharmonic_group == pytest.approx(by_order[:, 1:].sum(1) ** 0.5, abs=5e-5)


def test_rms_and_power_cover_the_whole_bandwidth_of_pwm(measure, clock):
    t = clock(0.6, 1e6)
    pole = pwm(t, 50 * t, 0.5, 16000)[0]
    window = measure(1e6, U1=pole, I1=pole / 28, mode="drive").windows[0]
    voltage = window.channels["U1"]
    assert (voltage.rms, voltage.peak, voltage.crest_factor) == pytest.approx((280, 280, 1))
    assert voltage.harmonic[1] == pytest.approx(140 / 2**0.5, rel=0.01)
    assert window.power["L1"].active_w == pytest.approx(2800, rel=1e-4)
