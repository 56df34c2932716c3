"""Circuits side by side, and the efficiency between them, against closed forms."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from harmonicd.client import EfficiencyTotals

RATE_HZ = 20_000
T = np.arange(2 * RATE_HZ) / RATE_HZ
SUPPLY = {"ac": ["U1", "I1"], "dc": {"channels": ["U2", "I2"], "mode": "dc"}}
DRIVE = {"in": ["U1", "I1"], "out": {"channels": ["U2", "I2"], "mode": "drive"}}


def sine(rms, hz, degrees=0.0, t=T):
    return math.sqrt(2) * rms * np.sin(2 * np.pi * hz * t + math.radians(degrees))


def power_supply(hz=50.3, load=1.0):
    """460 W in, and 400 W of DC plus 0.5 W of ripple out."""
    ripple = sine(1, 2 * hz, 40)
    current = sine(2, hz) + sine(1.2, 3 * hz, 170)
    return {
        "U1": sine(230, hz),
        "I1": load * current,
        "U2": 40 + ripple,
        "I2": load * (10 + ripple / 2),
    }


def drive(hz, load=1.0):
    """1150 W in and 1000 W out, each on one phase, so that both powers pulsate in full."""
    mains = {"U1": sine(230, 49.9, 77), "I1": load * sine(5, 49.9, 77)}
    return mains | {"U2": sine(200, hz, 200), "I2": load * sine(10, hz, 140)}


def total(records):
    totals = EfficiencyTotals()
    for record in records:
        totals.add(record)
    return totals


@settings(max_examples=8)
@given(hz=st.floats(45, 55) | st.floats(57, 65))
def test_one_phase_into_dc_with_ripple(bench, hz):
    found = bench(power_supply(hz), RATE_HZ, SUPPLY)
    edges = {name: [(w.start, w.end) for w in found.windows[name]] for name in SUPPLY}
    assert edges["dc"] == edges["ac"] == [(e.start, e.end) for e in found.efficiency]
    assert [e.seq for e in found.efficiency] == list(range(len(edges["ac"]))) != []
    for record in found.efficiency:
        assert (record.name, record.flags, record.reversed) == ("efficiency", [], False)
        assert record.percent == approx(100 * 400.5 / 460, abs=1e-4)
        assert record.loss_w == approx(59.5, abs=1e-3)
        assert record.uncertainty_percent is None


@settings(max_examples=15)
@given(hz=st.floats(5, 12) | st.floats(12, 400))
def test_mains_into_any_frequency(bench, hz):
    found = bench(drive(hz), RATE_HZ, DRIVE)
    assert len(found.efficiency) >= len(found.windows["in"]) - 2
    assert [record.flags for record in found.efficiency if record.flags] == []
    assert [r.percent for r in found.efficiency] == approx(
        [100 * 1000 / 1150] * len(found.efficiency), abs=1e-3
    )


@settings(max_examples=15)
@given(hz=st.floats(6, 120), at_s=st.floats(0.6, 1.2))
def test_a_step_of_the_load_is_right_or_flagged(bench, hz, at_s):
    """DC into AC that draws the same instantaneous power, so any span has the same ratio."""
    load = np.where(at_s > T, 0.2, 1.0)
    phases = {f"U{n}": sine(200, hz, -120 * n) for n in (3, 4, 5)}
    phases |= {f"I{n}": load * sine(5, hz, -120 * n) for n in (3, 4, 5)}
    rows = {"U1": sine(230, 50), "U2": 400 + 0 * T, "I2": 8 * load} | phases
    circuits = {
        "mains": ["U1"],
        "dc": SUPPLY["dc"],
        "out": {"channels": [*phases], "mode": "drive"},
    }
    records = bench(rows, RATE_HZ, circuits, {"e": {"input": "dc", "output": "out"}}).efficiency
    assert sum(bool(record.flags) for record in records) <= 3
    assert all(abs(record.percent - 93.75) < 0.1 for record in records if not record.flags)
    energies = [
        sum(getattr(r, f) * (r.end - r.start) for r in records) for f in ("output_w", "input_w")
    ]
    assert 100 * energies[0] / energies[1] == approx(93.75, abs=1e-3)


def test_over_time_it_is_a_ratio_of_energies(bench):
    t = np.arange(10_000) / 5000
    rows = {"U1": 100 + 0 * t, "I1": np.where(t < 1, 1, 10), "U2": 50, "I2": np.where(t < 1, 1, 19)}
    circuits = {"a": ["U1", "I1"], "b": ["U2", "I2"]}
    totals = total(bench(rows, 5000, circuits, mode="dc").efficiency)
    assert totals.percent == approx(100 * 1000 / 1100, abs=0.01)
    assert (totals.measured_s, totals.spans_gap) == (approx(2), False)
    assert totals.mean_w(totals.loss_wh) == approx(50, abs=0.01)


def test_stored_energy_and_a_stopped_drive_count_over_time_but_clipping_does_not(bench):
    t = np.arange(4 * RATE_HZ) / RATE_HZ
    running = (t < 1.5) | (t > 2.5)
    supplied = np.where(abs(t - 0.7) < 0.1, 1, np.where(running, 5, 0.2))
    rows = {"U1": sine(230, 50, t=t), "I1": supplied * sine(1, 50, t=t)}
    rows |= {"U2": running * sine(200, 30, t=t), "I2": running * sine(5, 30, t=t)}
    records = bench(rows, RATE_HZ, DRIVE).efficiency
    totals, span = total(records), slice(round(records[0].start), round(records[-1].end))
    assert totals.flags >= {"implausible", "unlocked"}
    energies = [(rows[f"U{n}"] * rows[f"I{n}"])[span].sum() for n in (1, 2)]
    assert (totals.percent, totals.left_out_s) == (
        approx(100 * energies[1] / energies[0], abs=0.01),
        0,
    )
    clipped = total(bench(rows, RATE_HZ, DRIVE, channels={"I1": {"clip": (-7, 7)}}).efficiency)
    assert (clipped.left_out_flags, clipped.measured_s) == ({"overload"}, approx(1, abs=0.3))


def test_braking_swaps_the_sides(bench):
    rows = drive(37)
    rows |= {"I1": -0.8 * rows["I1"], "I2": -rows["I2"]}
    record = bench(rows, RATE_HZ, DRIVE).efficiency[3]
    assert (record.reversed, record.flags) == (True, [])
    assert [record.input_w, record.output_w, record.loss_w] == approx([1000, 920, 80], abs=0.01)
    assert record.percent == approx(92, abs=1e-3)


@pytest.mark.parametrize(("name", "factor"), [("I1", -1), ("I2", -1), ("I2", 10)])
def test_a_reversed_or_wrongly_scaled_probe_is_flagged(bench, name, factor):
    rows = power_supply()
    rows[name] = factor * rows[name]
    records = bench(rows, RATE_HZ, SUPPLY).efficiency
    assert {tuple(record.flags) for record in records} == {("implausible",)}
    assert total(records).percent is None


@pytest.mark.parametrize("idle_w", [-0.01, 0.01, 30])
def test_braking_into_a_resistor_counts_as_energy_that_entered(bench, idle_w):
    rows = {"U1": 100 + 0 * T, "I1": np.where(T < 1, 10, idle_w / 100)}
    rows |= {"U2": 50, "I2": np.where(T < 1, 19, -12)}
    records = bench(rows, RATE_HZ, {"a": ["U1", "I1"], "b": ["U2", "I2"]}, mode="dc").efficiency
    assert [record.reversed for record in records] == [False] * 5 + [True] * 5
    assert total(records).percent == approx(100 * 950 / (1600 + idle_w), abs=0.02)


@pytest.mark.parametrize("hz", [13.7, 33, 50.4, 61])
def test_a_link_that_pulsates_with_another_circuit_is_right_or_flagged(bench, hz):
    rows = drive(hz) | {"U3": 400 + 0 * T}
    rows["I3"] = rows["U2"] * rows["I2"] / 0.95 / 400
    link, sides = (
        {"link": {"channels": ["U3", "I3"], "mode": "dc"}},
        {"e": {"input": "link", "output": "out"}},
    )
    records = bench(rows, RATE_HZ, DRIVE | link, sides).efficiency
    assert any("changing_load" in record.flags for record in records)
    assert all(abs(record.percent - 95) < 0.3 for record in records if not record.flags)
    first = bench(rows, RATE_HZ, {"out": DRIVE["out"], "in": DRIVE["in"]} | link, sides).efficiency
    assert [(r.flags, r.percent) for r in first] == [([], approx(95, abs=1e-3))] * len(first)


@pytest.mark.parametrize(("hz", "count"), [(49.95, 2000), (59.97, 2000), (50.05, 2000)])
def test_an_oscilloscopes_shot_has_an_efficiency(bench, hz, count):
    (record,) = bench(
        {k: v[:count] for k, v in power_supply(hz).items()}, RATE_HZ, SUPPLY
    ).efficiency
    assert (record.flags, record.percent) == (["short_window"], approx(100 * 400.5 / 460, abs=0.01))


def test_dc_is_measured_where_the_ac_circuit_has_no_window(bench):
    found = bench({k: v[:3000] for k, v in power_supply(50).items()} | {"U1": 0}, RATE_HZ, SUPPLY)
    (window,) = found.windows["dc"]
    assert (window.flags, window.power["total"].active_w) == ([], approx(400.5, abs=0.01))
    assert found.efficiency == []


def test_an_idle_output_is_zero_per_cent(bench):
    noise = np.random.default_rng(1).normal(0, 1e-3, len(T))
    records = bench(power_supply() | {"I2": noise}, RATE_HZ, SUPPLY).efficiency
    assert all(not record.flags and 0 <= record.percent < 1e-3 for record in records)


def test_sides_of_several_circuits_and_a_shaft(bench):
    rows = drive(31) | {"U3": 50 + 0 * T, "I3": 2, "T": 6, "N": 1400}
    aux, shaft = {"channels": ["U3", "I3"], "mode": "dc"}, {"channels": ["T", "N"], "mode": "shaft"}
    sides = {
        "drive": {"input": ["in", "aux"], "output": "out"},
        "motor": {"input": "out", "output": "shaft"},
    }
    found = bench(rows, RATE_HZ, DRIVE | {"aux": aux, "shaft": shaft}, sides)
    assert found.efficiencies["drive"][3].percent == approx(80, abs=1e-3)
    assert found.efficiencies["motor"][3].percent == approx(6 * 1400 * math.pi / 300, abs=1e-3)
    topics = {message.topic for message in found.messages}
    assert topics >= {"window", "circuit/out/window", "efficiency", "efficiency/motor"}


def test_a_fault_in_one_circuit_flags_no_other(bench):
    rows = power_supply(50) | {"U3": sine(120, 60)}
    rows["U1"] = rows["U1"] * np.where(abs(T - 1) < 0.3, 0, 1)
    rows["I1"][2000] = np.nan
    found = bench(rows, RATE_HZ, SUPPLY | {"other": ["U3"]}, {"e": {"input": "ac", "output": "dc"}})
    assert {flag for w in found.windows["ac"] for flag in w.flags} >= {"unlocked", "bad_samples"}
    assert [w.flags for name in ("dc", "other") for w in found.windows[name] if w.flags] == []
    assert all(a.end == b.start for a, b in pairwise(found.windows["dc"]))
    assert list(found.events) == ["ac"]
    assert found.efficiency[0].percent is None
    assert [bool(e.flags) for e in found.efficiency] == [bool(w.flags) for w in found.windows["ac"]]


def test_a_gap_leaves_right_values_and_unbroken_numbers(bench):
    found = bench(drive(7.3), RATE_HZ, DRIVE, spans=[(0, 17_000), (17_400, len(T))])
    seqs = [record.seq for record in found.efficiency]
    assert seqs == list(range(seqs[0], seqs[-1] + 1))
    assert any("gap" in record.flags for record in found.efficiency)
    assert total(found.efficiency).spans_gap
    assert total(found.efficiency).percent == approx(100 * 1000 / 1150, abs=1e-3)


@settings(max_examples=6)
@given(edges=st.lists(st.integers(1, len(T) - 1), max_size=30), surfaces=st.booleans())
def test_results_do_not_depend_on_the_blocks(bench, edges, surfaces):
    rows = drive(23, np.where(T < 1.03, 1, 0.5)) | {"U3": 600 + sine(3, 300), "I3": 1.8}
    circuits = {"link": {"channels": ["U3", "I3"], "mode": "dc"}} | DRIVE
    sides = {"a": {"input": "in", "output": "link"}, "b": {"input": "out", "output": "link"}}
    delays = {"I3": {"delay_s": 0.003}}

    def by_topic(spans, surfaces):
        messages = bench(rows, RATE_HZ, circuits, sides, spans, delays, surfaces).messages
        return sorted((m for m in messages if m.kept), key=lambda message: message.topic)

    assert by_topic([*pairwise(sorted({0, len(T), *edges}))], surfaces) == by_topic(None, surfaces)


def budget(**row):
    return {"settings": {"uncertainty": [{"coverage": 2, **row}]}}


def test_uncertainty_of_the_readings(bench):
    """At 98 %, 0.1 % on each side is 7 % of the loss."""
    rows = {"U1": sine(100, 50), "I1": sine(10, 50), "U2": 98 + 0 * T, "I2": 10}
    channels = dict.fromkeys(rows, budget(reading_percent=0.1 / math.sqrt(2)))
    records = bench(rows, RATE_HZ, SUPPLY, channels=channels).efficiency
    assert records[2].uncertainty_percent == approx(98 * 0.001 * math.sqrt(2), rel=1e-4)
    assert records[2].loss_uncertainty_w / records[2].loss_w == approx(0.07, rel=1e-3)
    assert total(records).uncertainty_percent == approx(records[2].uncertainty_percent, rel=1e-4)


def test_uncertainty_matches_a_simulation_of_the_errors(bench):
    row = {"reading_percent": 0.05, "range_percent": 0.02, "range": 40, "phase_deg": 0.1}
    record = bench(
        drive(33), RATE_HZ, DRIVE, channels=dict.fromkeys(drive(33), budget(**row))
    ).efficiency[3]
    normal = np.random.default_rng(0).normal

    def read(rms, degrees):
        size = rms * (1 + normal(0, 0.0005 / 2, 200_000)) + normal(0, 0.008 / 2, 200_000)
        return size * np.exp(1j * np.radians(degrees + normal(0, 0.1 / 2, 200_000)))

    percent = (
        100 * (read(200, 60) * read(10, 0).conj()).real / (read(230, 0) * read(5, 0).conj()).real
    )
    assert record.uncertainty_percent == approx(2 * percent.std(), rel=0.01)


@pytest.mark.parametrize("of_i2", [{}, budget(reading_percent=0.1, up_to_hz=70)])
def test_without_a_budget_for_every_channel_and_frequency_there_is_no_uncertainty(bench, of_i2):
    channels = dict.fromkeys(drive(90), budget(reading_percent=0.1)) | {"I2": of_i2}
    record = bench(drive(90), RATE_HZ, DRIVE, channels=channels).efficiency[3]
    assert (record.uncertainty_percent, record.loss_uncertainty_w) == (None, None)
