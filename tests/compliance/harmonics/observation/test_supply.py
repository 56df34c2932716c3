"""The checks of the test voltage."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st


def failed(record):
    checks = {check.check for check in record.source.checks if check.verdict == "fail"}
    assert record.verdict == ("invalid" if checks else "pass")
    return checks


@pytest.mark.parametrize(
    ("check", "inside", "outside"),
    [
        ("voltage", {"voltage_v": 225.4}, {"voltage_v": 225.3}),
        ("voltage", {"voltage_v": 234.6}, {"voltage_v": 234.7}),
        ("frequency", {"fields": {"frequency_hz": 49.75}}, {"fields": {"frequency_hz": 49.74}}),
        ("frequency", {"fields": {"frequency_hz": 50.25}}, {"fields": {"frequency_hz": 50.26}}),
        ("phase_angle", {"shifts_deg": (0, -121.5, 120)}, {"shifts_deg": (0, -121.6, 120)}),
        ("phase_angle", {"shifts_deg": (0, 120, -118.5)}, {"shifts_deg": (0, 120, -118.4)}),
    ],
)
def test_one_window_out_of_range_makes_the_test_invalid(judge, span, check, inside, outside):
    steady = span(6, [{}] * 3)
    assert failed(judge(steady, span(0.2, [{}] * 3, **inside), steady)) == set()
    record = judge(steady, span(0.2, [{}] * 3, **outside), steady)
    assert failed(record) == {check}
    assert "at 6.0 s" in record.reasons[0]


@pytest.mark.parametrize(("inside", "outside"), [(1.40, 1.399), (1.42, 1.421)])
def test_crest_factor(judge, span, inside, outside):
    assert failed(judge(span(10, crest_factor=inside))) == set()
    assert failed(judge(span(10, crest_factor=outside))) == {"crest_factor"}


def test_crest_factor_is_smoothed_but_a_spike_still_shows(judge, span):
    assert failed(judge(span(5), span(0.2, crest_factor=1.44), span(5))) == set()
    assert failed(judge(span(5), span(0.2, crest_factor=1.5), span(5))) == {"crest_factor"}


@pytest.mark.parametrize(
    ("number", "percent"),
    [(3, 0.9), (5, 0.4), (7, 0.3), (9, 0.2), (2, 0.2), (10, 0.2), (11, 0.1), (12, 0.1), (40, 0.1)],
)
def test_harmonics(judge, span, edge, number, percent):
    factor, verdict = edge
    record = judge(span(10, voltage_percent={number: percent * factor}))
    found = [each.order for each in record.source.checks if each.order and each.verdict == "fail"]
    assert found == ([number] if verdict == "fail" else [])


def true_crests_deg(percent, phases_deg):
    """By brute force, on the wave itself."""
    angle = np.radians(np.arange(-20, 340, 0.005))
    wave = np.sin(angle)
    for order, share in percent.items():
        wave += share / 100 * np.sin(order * angle + np.radians(phases_deg[order]))
    halves = wave[:36000], -wave[36000:]
    return [(half.argmax() - (half > 0).argmax()) * 0.005 for half in halves]


@given(st.dictionaries(st.integers(2, 9), st.tuples(st.floats(0.06, 0.9), st.floats(-180, 180))))
def test_crest_angle_is_that_of_the_wave(judge, span, harmonics):
    percent = {order: share for order, (share, _) in harmonics.items()}
    phases_deg = {order: phase for order, (_, phase) in harmonics.items()}
    record = judge(span(10, voltage_percent=percent, voltage_deg=phases_deg, shifts_deg=(37,)))
    (check,) = [each for each in record.source.checks if each.check == "crest_angle"]
    truth = sorted(true_crests_deg(percent, phases_deg))
    assert [check.min, check.max] == pytest.approx(truth, abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("scale", "verdict"), [(0.76, set()), (0.82, {"crest_angle"})])
def test_crest_angle(judge, span, sign, scale, verdict):
    percent = {3: 0.9 * scale, 5: 0.4 * scale, 7: 0.2 * scale}
    phases_deg = {3: 90 * sign, 5: -90 * sign, 7: 90 * sign}
    off_deg = abs(true_crests_deg(percent, phases_deg)[0] - 90)
    assert 2.8 < off_deg < 3.2
    assert (off_deg > 3) == bool(verdict)
    assert failed(judge(span(10, voltage_percent=percent, voltage_deg=phases_deg))) == verdict


def test_other_mains(judge, span):
    fields = {"frequency_hz": 60.29, "nominal_frequency_hz": 60.0, "cycles": 12}
    american = span(10, voltage_v=120, fields=fields)
    assert failed(judge(american, nominal_voltage_v=120)) == set()
    assert "--nominal-voltage" in judge(american).reasons[0]
    for nominal_v in (None, 230, 400):
        assert failed(judge(span(10, [{}] * 3), nominal_voltage_v=nominal_v)) == set()
    assert failed(judge(span(10), nominal_voltage_v=400)) == {"voltage"}
    assert failed(judge(span(10, [{}] * 3, voltage_v=133))) == {"voltage"}
    assert failed(judge(span(10, [{}] * 2, shifts_deg=(0, 180)))) == set()


def test_a_waiver_is_stated_and_the_checks_are_kept(judge, span):
    record = judge(span(10, voltage_percent={5: 3}), waive_supply=True)
    assert (record.verdict, record.source.verdict, record.source.waived) == ("pass", "fail", True)
    assert record.findings[0].code == "supply_waived" and "pre-compliance" in record.notes[0]


@pytest.mark.parametrize(
    ("voltage_v", "verdict"), [(76, "invalid"), (77, "exempt"), (689, "exempt"), (691, "invalid")]
)
def test_a_waiver_does_not_cover_a_wrong_scale(judge, span, voltage_v, verdict):
    load = span(10, voltage_v=voltage_v, power_w=50)
    assert judge(load, waive_supply=True).verdict == verdict
    assert judge(load, waive_supply=True, nominal_voltage_v=voltage_v).verdict == "exempt"


def test_a_supply_that_was_interrupted_is_no_pass(judge, span):
    record = judge(span(10), span(0.2, voltage_v=0, fields={"flags": ["unlocked"]}), span(10))
    assert (record.source.verdict, len(record.reasons)) == ("not_checked", 1)


def test_a_supply_that_was_not_measured_is_no_pass(judge, span):
    record = judge(span(10, voltage_v=None))
    assert (record.verdict, record.source.verdict) == ("invalid", "not_checked")
    assert "no voltage was measured for I1" in record.reasons[0]


def test_a_bad_supply_invalidates_a_failure_and_an_exemption_too(judge, span):
    assert judge(span(10, {3: 5}, voltage_v=240)).verdict == "invalid"
    assert judge(span(10, power_w=50, voltage_v=240)).verdict == "invalid"
