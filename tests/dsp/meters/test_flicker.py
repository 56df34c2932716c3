"""The flickermeter against the published test points, and its intervals against the clock."""

import json
import random
import tracemalloc
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.dsp.meters.half_cycle_meter import HalfCycleMeter
from harmonicd.dsp.setup import Analysis, Channel, Setup
from harmonicd.flicker_severity import Classifier, plt
from harmonicd.verification.flicker_points import error, points

RATE_HZ = 1600
TABLES = {
    "sine": ("table1_sine", "hz", "percent"),
    "rectangle": ("table2_rectangular", "hz", "percent"),
    "changes": ("table5_pst", "cpm", "percent"),
    "frequency_changes": ("table6_frequency_changes", None, "volts_b"),
    "distorted": ("table8_multiple_zero_crossings", None, "percent"),
    "bandwidth": ("table9_bandwidth", "hz", "amplitude_percent"),
    "phase_jumps": ("table10_phase_jumps", "degrees", "expect"),
    "duty": ("table11_duty", None, "percent"),
}


def mains(seconds, level=lambda t: 230, hz=50, rate_hz=RATE_HZ):
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    return 2**0.5 * level(t) * np.sin(2 * np.pi * hz * t)


def threshold(volts=230, percent=0.25):
    return lambda t: volts * (1 + percent / 200 * np.sin(2 * np.pi * 8.8 * t))


def results(*stretches, topic="flicker/", clock=None, rate_hz=RATE_HZ, **analysis):
    """Each stretch is (first second, rows)."""
    count = len(np.atleast_2d(stretches[0][1]))
    channels = tuple(Channel(f"U{n + 1}", "voltage") for n in range(count))
    meter, found = HalfCycleMeter(Setup(rate_hz, channels, Analysis(**analysis))), []
    if clock:
        meter.clock = lambda position: round(clock(position / rate_hz) * 1e9)
    for number, (first_s, rows) in enumerate(stretches, 1):
        for at in range(0, rows.shape[-1], 10_000):
            block = np.atleast_2d(rows)[:, at : at + 10_000]
            found += [*meter.feed(block, round(first_s * rate_hz) + at), *meter.catch_up()]
        found += meter.finish(gap=number < len(stretches))
    return [each for each in found if each.topic.startswith(topic)]


def outline(found):
    return [
        (r.interval, round(r.start / RATE_HZ), round(r.end / RATE_HZ), r.partial) for r in found
    ]


def test_our_tables_hold_the_reference_points(recordings):
    reference = json.loads((recordings.parent / "flicker-points.json").read_text("utf-8"))
    for table, (name, parameter, value) in TABLES.items():
        ours = {
            (p.lamp_v, p.mains_hz, parameter and round(p.parameter, 4), p.value)
            for p in points(table)
        }
        assert ours == {
            (p["lamp_v"], p["mains_hz"], parameter and round(p[parameter], 4), p[value])
            for p in reference[name]["points"]
        }


@pytest.mark.parametrize("table", TABLES)
def test_a_seeded_sample_of_each_table(table):
    chance, every = random.Random(table), points(table)
    long = every[0].quantity == "pst"
    for point in chance.sample(every, 1 if long else min(len(every), 12)):
        rate_hz = 6400 if long else chance.choice([4800, 10_000, 12_800, 51_200])
        assert abs(error(point, rate_hz=rate_hz)) < (1 if long else 2), (point, rate_hz)


def test_it_is_linear_even_where_no_cycle_is_like_the_next():
    fastest = points("changes")[-1]
    assert (fastest.parameter, abs(error(fastest, 5)) < 5) == (4800, True)


@given(seed=st.integers(0, 1000), spread=st.floats(0.1, 4))
def test_pst_is_that_of_numpys_percentiles(seed, spread):
    pinst = np.random.default_rng(seed).lognormal(0, spread, 50_000)
    classes = Classifier()
    for part in np.array_split(pinst, 7):
        classes.add(part)

    def level(*shares):
        return np.percentile(pinst, 100 - np.array(shares), method="higher").mean()

    square = 0.0314 * level(0.1) + 0.0525 * level(0.7, 1, 1.5) + 0.0657 * level(2.2, 3, 4)
    square += 0.28 * level(6, 8, 10, 13, 17) + 0.08 * level(30, 50, 80)
    assert classes.pst() == pytest.approx(square**0.5, rel=1e-3)
    assert classes.pst(of=100_000) < classes.pst()


def test_intervals_follow_the_clock_and_plt_is_their_cubic_mean():
    """The tick of 2 h comes 30.05 s in. The fluctuation doubles after six intervals."""

    def level(t):
        return threshold(percent=np.where(t < 3630.05, 0.25, 0.5))(t)

    found = results((0, mains(7231, level)), clock=lambda s: 7200 * 250_000 - 30.05 + s)
    assert outline(found) == [
        *[("10min", 10, 30, True), ("2h", 10, 30, True)],
        *(("10min", at, at + 600, False) for at in range(30, 7230, 600)),
        *[("2h", 30, 7230, False), ("10min", 7230, 7231, True), ("2h", 7230, 7231, True)],
    ]
    whole = found[2:14]
    assert [r.time_ns % (600 * 10**9) for r in whole] == [0] * 12
    pst = [r.channels["U1"]["pst"] for r in whole]
    assert pst == pytest.approx([0.709] * 6 + [1.418] * 6, rel=0.01)
    assert found[14].channels["U1"]["plt"] == pytest.approx(plt(pst), rel=1e-4)
    assert plt([1, 2]) == pytest.approx(4.5 ** (1 / 3))


def test_without_a_clock_the_first_interval_begins_once_settled():
    assert outline(results((0, mains(610)))) == [("10min", 10, 610, False), ("2h", 10, 610, True)]
    assert results((0, mains(9.9))) == []
    late = results((0, mains(40, lambda t: 230 * (t > 20))))
    assert outline(late)[0] == ("10min", 30, 40, True)
    assert late[0].channels["U1"]["pinst_max"] < 0.001


def test_a_clock_that_steps_ends_the_interval():
    found = results((0, mains(60)), clock=lambda s: 6000 + s - 1000 * (s > 30), topic="flicker/1")
    assert outline(found) == [("10min", 10, 30, True), ("10min", 30, 60, True)]


@pytest.mark.parametrize("flag", ["gap", "bad_samples"])
def test_damage_restarts_the_settling_and_marks_the_interval(flag):
    wave = mains(610, threshold())
    if flag == "gap":
        stretches = (0, wave[: 300 * RATE_HZ]), (300.005, wave[300 * RATE_HZ + 8 :])
    else:
        wave[300 * RATE_HZ + 100] = np.nan
        stretches = ((0, wave),)
    first = results(*stretches)[0]
    assert (first.flags, first.partial, first.events) == ([flag], True, [])
    assert first.channels["U1"]["pinst_max"] == pytest.approx(1, rel=0.02)


def test_an_interval_names_its_dip_and_keeps_its_value():
    wave = mains(700, lambda t: np.where((t > 100) & (t < 130), 120, 230))
    first, second = results((0, wave), topic="flicker/10min")
    assert (first.events, first.flags, first.partial, first.lamp_v) == (["dip"], [], False, 230)
    assert first.channels["U1"]["pst"] > 5
    assert second.events == []


def test_hum_has_no_flicker():
    live = mains(60, threshold())
    rows = np.array([live, 1e-3 * live, np.where(np.arange(len(live)) < RATE_HZ, live, 0)])
    first = results((0, rows))[0]
    assert [own["pst"] is None for own in first.channels.values()] == [False, True, True]
    assert first.reason.endswith("U2, U3")
    batches = results((0, mains(90, lambda t: np.where(t < 20, 230, 0.3))), topic="half_cycles")
    assert max(b.end for b in batches if "pinst" in b.channels["U1"]) < 31 * RATE_HZ


def test_a_rate_that_is_too_low_gives_null_and_a_reason():
    first = results((0, mains(30, rate_hz=800)), rate_hz=800)[0]
    assert first.channels == {"U1": {"pst": None, "pinst_max": None}}
    assert "1600 S/s" in first.reason


@pytest.mark.parametrize(
    ("volts", "hz", "analysis", "lamp_v"),
    [
        (120, 50, {}, 120),
        (277, 60, {}, 230),
        (6928, 60, {}, 120),
        (57.7, 50, {}, 230),
        (230, 50, {"lamp_v": 120}, 120),
        (120, 60, {"nominal_voltage_v": 208}, 120),
        (160, 50, {"nominal_voltage_v": 230}, 230),
    ],
)
def test_the_voltage_picks_the_lamp(volts, hz, analysis, lamp_v):
    level = threshold(volts, {230: 0.25, 120: 0.321}[lamp_v])
    first = results((0, np.tile(mains(15, level, hz), (3, 1))), **analysis)[0]
    assert first.lamp_v == lamp_v
    assert first.channels["U1"]["pinst_max"] == pytest.approx(1, rel=0.01)


def test_it_follows_a_source_that_is_turned_up_or_set_to_another_system():
    ramp = mains(30, lambda t: threshold()(t) * np.minimum(t / 2, 1))
    last = results((0, ramp), topic="half_cycles")[-1]
    assert (last.lamp_v, max(last.channels["U1"]["pinst"])) == (230, pytest.approx(1, rel=0.05))
    wave = np.concatenate([mains(20), mains(20, threshold(120, 0.321), 60)])
    last = results((0, wave), topic="half_cycles")[-1]
    assert (last.lamp_v, max(last.channels["U1"]["pinst"])) == (120, pytest.approx(1, rel=0.02))


def test_a_cards_offset_is_no_flicker():
    assert results((0, mains(30) + 5))[0].channels["U1"]["pst"] < 0.015


@cache
def in_blocks(*cuts):
    wave, found = mains(12, threshold(), 50.2, 6400)[None], []
    meter = HalfCycleMeter(Setup(6400, (Channel("U1", "voltage"),)))
    for at, end in pairwise([0, *cuts, wave.shape[1]]):
        found += [*meter.feed(wave[:, at:end], at), *meter.catch_up()]
    return [*found, *meter.finish()]


@given(edges=st.lists(st.integers(0, 12 * 6400), max_size=8))
def test_pinst_does_not_depend_on_the_blocks(edges):
    assert in_blocks() == in_blocks(*sorted(edges)) and in_blocks()[-1].topic == "flicker/2h"


def test_its_memory_is_fixed():
    meter, wave = HalfCycleMeter(Setup(RATE_HZ, (Channel("U1", "voltage"),))), mains(20)[None]
    tracemalloc.start()
    held = []
    for number in range(8):
        [*meter.feed(wave, number * wave.shape[1]), *meter.catch_up()]
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[2] < 20_000
