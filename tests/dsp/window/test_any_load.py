"""Power, apparent power and peaks over any interval, against NumPy on the raw samples."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple

import harmonicd
from harmonicd.client import VoltageEvent

RATE = 6400.0
seeds = st.integers(0, 2**32 - 1)


def rms(x):
    return np.sqrt(np.mean(np.square(x), axis=-1))


def random_bench(seed, sine, t):
    """Unbalanced lines, and loads that come and go, export, and draw DC."""
    random = np.random.default_rng(seed)
    cycles = random.choice([50, 60]) * t + 0.25
    voltages, currents = [], []
    for phase in range(3):
        own = cycles - phase / 3
        voltage = sine(random.uniform(215, 245), own, random.uniform(-2, 2)) + sine(7, 5 * own)
        voltages.append(voltage + random.choice([0, 3]))
        current = sine(random.uniform(0.1, 10), own, random.uniform(-180, 180))
        current += sine(random.uniform(0, 2), 3 * own, 40) + random.choice([0, 0.7])
        period_s, duty = random.uniform(0.3, 3), random.choice([0.1, 0.5, 1])
        currents.append(current * ((t / period_s + random.random()) % 1 < duty))
    return np.array(voltages), np.array(currents), random


def samples_of(record):
    """The wave is in step with the samples, so only the edges' own samples count in part."""
    index = np.arange(int(record.start) - 1, int(record.end) + 2)
    return index, np.clip(np.minimum(index + 0.5 - record.start, record.end - index + 0.5), 0, 1)


def truth(record, voltages, currents):
    index, weights = samples_of(record)
    u, i = voltages[:, index], currents[:, index]
    active = np.average(u * i, axis=1, weights=weights)
    squares = (np.average(x * x, axis=1, weights=weights) for x in (u, i))
    return active, np.sqrt(next(squares) * next(squares))


def assert_power(found, active, apparent):
    assert found.active_w == pytest.approx(active, abs=3e-4 * apparent + 1e-9)
    assert found.apparent_va == pytest.approx(apparent, rel=3e-4, abs=1e-9)
    if found.power_factor is not None:
        assert found.power_factor == pytest.approx(active / apparent, abs=5e-4)


def aggregates(result):
    return [each for name in ("3s", "2s", "10s") for each in result.aggregates(f"aggregate/{name}")]


def named(voltages, currents):
    kinds = (("U", voltages), ("I", currents))
    return {f"{kind}{n}": row for kind, rows in kinds for n, row in enumerate(rows, 1)}


@given(seeds)
def test_on_four_wires(measure, sine, clock, seed):
    u, i, _ = random_bench(seed, sine, clock(4.5, RATE))
    result = measure(RATE, **named(u, i), intervals_s=(2,))
    for record in (*result.windows, *aggregates(result)):
        assert not record.flags
        assert all(abs(each.power_factor or 0) <= 1 for each in record.power.values())
    for record in aggregates(result):
        active, apparent = truth(record, u, i)
        for phase in range(3):
            assert_power(record.power[f"L{phase + 1}"], active[phase], apparent[phase])
        assert_power(record.power["total"], active.sum(), apparent.sum())
        inside = slice(int(np.ceil(record.start)), int(np.ceil(record.end)))
        for name, row in named(u, i).items():
            channel = record.channels[name]
            assert channel.peak == np.abs(row[inside]).max()
            if channel.peak:
                assert channel.crest_factor == pytest.approx(channel.peak / channel.rms)


@settings(max_examples=15)
@given(seeds, st.sampled_from([0, 23e-6]))
def test_three_wires_give_the_same_whichever_line_is_common(measure, sine, clock, seed, skew_s):
    t = clock(3.4, RATE)

    def lines(late_s=0.0):
        u, i, random = random_bench(seed, sine, t + late_s)
        # A dip between two lines, with flanks that a skew can be taken out of.
        a, b = random.permutation(3)[:2]
        flanks = np.tanh((t + late_s - 1.0) * 2000) - np.tanh((t + late_s - 1.3) * 2000)
        sag = (u[a] - u[b]) * random.uniform(0.15, 0.4) * flanks / 2
        u[a], u[b] = u[a] - sag, u[b] + sag
        return u - u.mean(axis=0), i - i.mean(axis=0)

    # Each voltage is sampled a little later than the one before, as by a multiplexer.
    skewed, (u, i) = [lines(n * skew_s)[0] for n in range(3)], lines()
    delays = {f"U{n + 1}": {"delay_s": -n * skew_s} for n in range(3)}
    benches = [({"wiring": "3v3a"}, [skewed[n][n] - skewed[n][(n + 1) % 3] for n in range(3)], i)]
    for common in range(3):
        own = [line for line in range(3) if line != common]
        voltages = [skewed[n][line] - skewed[n][common] for n, line in enumerate(own)]
        benches.append(({"wiring": "3p3w", "common_line": common + 1}, voltages, i[own]))
        benches.append(({"wiring": "3p3w"}, voltages, i[[*own, common]]))

    found = []
    for method, voltages, currents in benches:
        result = measure(RATE, **named(voltages, currents), channels=delays, **method)
        record = result.aggregates("aggregate/3s")[0]
        active, apparent = truth(record, u, i)
        assert_power(record.power["total"], active.sum(), apparent.sum())
        assert all(abs(w.power["total"].power_factor or 0) <= 1 for w in result.windows)
        events = [each for each in result.records if isinstance(each, VoltageEvent)]
        (dip,) = (each for each in events if each.kind == "dip")
        unbalance = astuple(result.windows[-1].unbalance.voltage)
        found.append((unbalance, dip.extreme_percent, dip.duration_s, len(dip.channels)))
    for unbalance, depth_percent, duration_s, count in found[1:]:
        assert unbalance == pytest.approx(found[0][0], abs=1e-3)
        assert depth_percent == pytest.approx(found[0][1], abs=0.01)
        assert duration_s == pytest.approx(found[0][2], abs=1e-3)
        assert count == found[0][3]


@pytest.mark.parametrize("wiring", ["3p3w", "3v3a"])
@pytest.mark.parametrize("first", range(3))
def test_a_resistor_between_two_lines(measure, sine, clock, wiring, first):
    u = np.array([sine(230, 50 * clock(0.4, RATE) - n / 3) for n in range(3)])
    i = np.zeros_like(u)
    i[first] = (u[first] - u[first - 1]) / 23 / 3**0.5
    i[first - 1] = -i[first]
    rows = named(u[:2] - u[2], i[:2]) if wiring == "3p3w" else named(u - np.roll(u, -1, 0), i)
    total = measure(RATE, **rows, wiring=wiring).windows[0].power["total"]
    assert (total.active_w, total.apparent_va) == pytest.approx((2300 * 3**0.5, 4600))
    assert total.power_factor == pytest.approx(3**0.5 / 2)


def test_a_given_common_line_shows_a_reversed_supply(measure, sine, clock):
    u = [sine(230, 50 * clock(0.4, RATE) + n / 3) for n in range(3)]
    rows = {"U1": u[0] - u[2], "U2": u[1] - u[2], "wiring": "3p3w"}
    assert "reversed" in measure(RATE, **rows, common_line=3).windows[0].unbalance.remark()
    assumed = measure(RATE, **rows).windows[0]
    assert (assumed.unbalance.remark(), assumed.connections["U2"]) == (None, "L3-L2")


def test_a_load_that_runs_a_fifth_of_the_time(sine, clock):
    t = clock(9.01, RATE)
    results = harmonicd.measure(
        voltage=sine(230, 50 * t), current=sine(10, 50 * t) * (t % 3 < 0.6), sample_rate_hz=RATE
    )
    block = results.aggregates[0]
    power, current = block.power["L1"], block.channels["I1"]
    assert (power.active_w, power.apparent_va) == pytest.approx((460, 1028.6), abs=0.05)
    assert (power.power_factor, power.displacement_factor) == pytest.approx((0.2**0.5, 1))
    assert (current.peak, current.crest_factor) == pytest.approx((200**0.5, 10**0.5))
    summary = re.sub(" +", " ", results.summary())
    assert " 1028.6 0.0 0.4472 1.0000" in summary and " 14.1421 3.162" in summary


def test_a_supplys_output_beside_its_input(measure, sine, clock):
    cycles = 50 * clock(3.1, RATE)
    rows = named(
        [sine(230, cycles), 24 + sine(0.05, 2 * cycles)], [sine(1.5, cycles), 12.5 + 0 * cycles]
    )
    result = measure(RATE, **rows, nominal_voltage_v=230)
    for record in (result.windows[-1], result.aggregates("aggregate/3s")[0]):
        output = record.power["L2"]
        assert (output.active_w, output.ac_active_w) == pytest.approx((300, 0), abs=1e-6)
        assert (output.power_factor, output.displacement_factor) == (
            pytest.approx(1, abs=1e-5),
            None,
        )
        assert record.channels["U2"].ac_rms == pytest.approx(0.05)
        assert (record.flags, record.events) == ([], [])
    assert output.active_wh == pytest.approx(0.25)


def test_a_further_pair_stays_out_of_the_total_and_dc_makes_no_phase(measure, sine, clock):
    cycles = 50 * clock(0.4, RATE)
    u, link = [sine(230, cycles - n / 3) for n in range(3)], 560 + 0 * cycles
    power = measure(RATE, **named([*u, link], [x / 23 for x in (*u, link)])).windows[0].power
    assert (power["total"].active_w, power["L4"].active_w) == pytest.approx((6900, 560**2 / 23))
    for voltages in ([link, *u], [u[0], link / 20, link / 50]):
        window = measure(RATE, **named(voltages, [x / 23 for x in voltages])).windows[0]
        assert window.power["total"].active_w is window.unbalance.voltage.negative_percent is None


@pytest.mark.parametrize("delay_s", [-9e-6, 2.5e-6, 31e-6])
@pytest.mark.parametrize("carrier_hz", [16e3, 40e3])
def test_power_covers_pwm_whatever_the_delay(measure, delay_s, carrier_hz):
    """PWM through an anti-aliasing filter into a resistor, from its Fourier series."""
    rate_hz, fine = 200e3, np.arange(2**19) / 2**19 * 0.02
    triangle = 4 * np.abs(carrier_hz * fine % 1 - 0.5) - 1
    lines = np.fft.rfft(300 * np.sign(0.8 * np.sin(2 * np.pi * 50 * fine) - triangle))[:2001]
    lines *= 4000 / 2**19 * (np.arange(2001) * 50 < 0.44 * rate_hz)
    late = np.exp(-2j * np.pi * 50 * np.arange(2001) * delay_s)
    u, i = (np.tile(np.fft.irfft(each), 25) for each in (lines, lines * late / 10))
    result = measure(rate_hz, U1=u, I1=i, mode="drive", channels={"I1": {"delay_s": delay_s}})
    for window in result.windows:
        power = window.power["L1"]
        assert power.active_w == pytest.approx(np.mean(u * u) / 10, rel=1e-5)
        assert power.fundamental_w < 0.5 * power.active_w and power.power_factor <= 1
