"""Whether the stated impedance is in the circuit: closed-form samples through the real chain."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import harmonicd

RATE_HZ, ZREF = 3200, 0.4 + 0.25j
LINE, NEUTRAL = 0.24 + 0.15j, 0.16 + 0.1j
TURNS = np.exp(-2j * np.pi * np.arange(3) / 3)[:, np.newaxis]


def times(seconds=11):
    """By default just long enough for the flickermeter to settle."""
    return np.arange(seconds * RATE_HZ) / RATE_HZ


def wave(phasors, t):
    return (2**0.5 * phasors * np.exp(2j * np.pi * 50 * t)).imag


def behind(ohms, current_a, source_v=230):
    """Samples of u = e − R i − L di/dt, for a current given as a phasor over time."""
    t = times(current_a.shape[-1] // RATE_HZ)
    return {"voltage": wave(source_v - ohms * current_a, t), "current": wave(current_a, t)}


def judge(rows, standard="iec61000-3-3", **flags):
    return harmonicd.judge(**rows, rate=RATE_HZ, standard=standard, **flags).records[0]


def heater(t, amperes=10.9):
    """It is on for the second half of every 12 s, or of every 6 s in a short signal."""
    cycle_s = 12 if t[-1] > 12 else 6
    return amperes * (t % cycle_s > cycle_s / 2 + 0.005) + 0j


def whole_test(bench, rows, raw=False):
    """The records of 610 s, in which the rows repeat. `bench` makes them faster than the chain."""
    samples = [[np.resize(rows[name][::2], 610 * RATE_HZ // 2)] for name in rows]
    return bench.records(*samples, raw=raw)


def test_a_stiff_source_is_no_pass(bench):
    rows = behind(0, heater(times(24)))
    record, _ = bench.verdict(whole_test(bench, rows))
    assert (record.verdict, record.findings[0].code) == ("invalid", "wrong_impedance")
    assert "was 0.000 V, and the current predicts 4.3" in record.reasons[0]
    assert "--simulate-impedance" in record.reasons[0] and len(record.reasons) == 1
    record, _ = bench.verdict(whole_test(bench, rows, raw=True), simulate_impedance=True)
    assert record.verdict == "fail"


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    share=st.sampled_from([0, 0.4, 0.72, 0.78, 1, 1.22, 1.28, 2]),
    amperes=st.floats(1.5, 16),
    lag_deg=st.floats(-20, 70),
    steady_a=st.sampled_from([0, 2, 3 - 4j]),
    sign=st.sampled_from([1, -1]),
)
def test_beyond_25_percent_the_test_is_invalid(summarise, share, amperes, lag_deg, steady_a, sign):
    """For loads and generators of any size and angle, beside a steady one."""
    step_a = sign * amperes * np.exp(-1j * np.radians(lag_deg))
    record = judge(behind(share * ZREF, steady_a + step_a * heater(times(), 1)))
    drop = record.flicker.drop
    assert drop.ratio == pytest.approx(share, rel=0.04, abs=1e-3)
    assert drop.verdict == ("pass" if 0.75 < share < 1.25 else "fail")
    assert (record.findings[0].code == "wrong_impedance") == (drop.verdict == "fail")
    assert f"{drop.measured_v:.3f} V, and the current predicts" in "".join(summarise(record))


@pytest.mark.parametrize(
    ("share", "verdict"), [(0, "fail"), (0.6, "fail"), (1, "pass"), (1.6, "fail")]
)
@pytest.mark.parametrize(("on", "cycles"), [(1, 2), (3, 5), (3, 10), (4, 7)])
def test_a_burst_fired_heater_whose_windows_are_all_alike(share, verdict, on, cycles):
    t = times()
    current = wave(8.0 * (np.floor(50 * t) % cycles < on), t)
    drop = ZREF.real * current + ZREF.imag / (100 * np.pi) * np.gradient(current, t)
    record = judge({"voltage": wave(230, t) - share * drop, "current": current})
    assert record.flicker.drop.verdict == verdict


@pytest.mark.parametrize(("share", "verdict"), [(0.6, "fail"), (1, "pass")])
@pytest.mark.parametrize(
    ("loads", "flags"),
    [
        ((1, 1, 1), {}),
        ((1, 0, 0), {}),
        ((1, 0.5, 0.1), {}),
        ((1, 1, 1), {"channel": "I1"}),
        ((1, 1, 1), {"wiring": "3v3a"}),
        ((1, 1, 1), {"wiring": "3p3w", "common_line": 3}),
    ],
)
def test_three_phases(loads, flags, share, verdict):
    t = times()
    currents = np.array(loads)[:, np.newaxis] * TURNS * heater(t) * np.exp(-0.4j)
    voltages = 230 * TURNS - share * (LINE * currents + NEUTRAL * currents.sum(axis=0))
    if wiring := flags.get("wiring"):
        voltages = (
            voltages - voltages[[1, 2, 0]] if wiring == "3v3a" else voltages[:2] - voltages[2]
        )
    rows = {"voltage": wave(voltages, t).T, "current": wave(currents, t).T}
    drop = judge(rows, **flags).flicker.drop
    assert (drop.verdict, drop.ratio) == (verdict, pytest.approx(share, rel=0.03))


@pytest.mark.parametrize("lead_deg", [40, 50, 55, 58, 61, 65, 88])
def test_a_load_whose_drop_only_shifts_the_phase_does_not_fail_the_check(lead_deg):
    step_a = 8 * np.exp(1j * np.radians(lead_deg))
    assert judge(behind(ZREF, step_a * heater(times(), 1))).flicker.drop.verdict != "fail"


@pytest.mark.parametrize(
    ("share", "amperes", "said"), [(0.8, 22, "would fail"), (1.2, 17, "would pass"), (0.8, 30, "")]
)
def test_an_impedance_within_25_percent_that_changes_the_verdict_gets_a_caution(
    share, amperes, said
):
    record = judge(behind(share * ZREF, heater(times(14), amperes)))
    assert [said in text for text in record.cautions] == ([True] if said else [])


def test_a_pass_says_if_the_impedance_could_not_be_checked(summarise, bench):
    rows = behind(ZREF, 5 + 0j * times(1))
    for measured, cause in ((rows, "no step"), ({"voltage": rows["voltage"]}, "no current")):
        record, _ = bench.verdict(whole_test(bench, measured))
        assert (record.verdict, record.flicker.drop.verdict) == ("pass", "not_checked")
        assert cause in record.cautions[0] and "the impedance" in summarise(record)[-1]


def test_changes_of_the_supply_do_not_fail_the_check_of_the_impedance():
    t = times(30)
    dipped_v = 230 * (1 - 0.08 * ((t > 14) & (t < 15)))
    conductance = heater(t, 1 / 23)
    record = judge(behind(ZREF, conductance * dipped_v / (1 + ZREF * conductance), dipped_v))
    assert record.flicker.drop.verdict == "pass"
    steady = judge(behind(ZREF, dipped_v / (23 + ZREF), dipped_v)).flicker.drop
    assert (steady.verdict, steady.ratio) == ("not_checked", None)

    wander_v = 230 + np.interp(t, np.arange(31), np.random.default_rng(1).normal(0, 0.5, 31))
    assert judge(behind(ZREF, heater(t, 1), wander_v)).flicker.drop.verdict == "not_checked"
    assert judge(behind(ZREF, heater(t, 16), wander_v)).flicker.drop.verdict == "pass"
    assert judge(behind(0, heater(t, 16), wander_v)).flicker.drop.verdict == "fail"


@pytest.mark.parametrize(
    ("amperes", "said", "cautioned"),
    [
        (
            20,
            "0.87 % on the test impedance, and scaling from it calls for 2 to 9 %",
            True,
        ),
        (55, "before that for 3 to 5 %", False),
        (92, "drop of 3.97 %", False),
        (230, "Test on a lower impedance", True),
    ],
)
def test_the_drop_on_a_test_impedance_must_suit_the_scaling(amperes, said, cautioned):
    rows = behind(ZREF / 4, heater(times(14), amperes))
    record = judge(rows, "iec61000-3-11", test_impedance=(0.1, 0.0625))
    assert said in "".join(record.notes)
    assert (said in "".join(record.cautions)) == cautioned
    assert "the drop that it calls for" in "".join(record.unchecked)


def test_too_deep_a_drop_supports_no_declared_impedance(bench):
    items = whole_test(bench, behind(ZREF, heater(times(24), 60)))
    record, _ = bench.verdict(items, "iec61000-3-11", declared_impedance_ohm=0.005)
    assert (record.verdict, record.failures) == ("invalid", [])
    assert record.findings[0].code == "drop_too_large"
    assert "Test on a lower impedance" in record.reasons[0]
