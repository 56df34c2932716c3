"""The three alternatives for lighting of 5 to 25 W."""

import numpy as np
import pytest

from harmonicd.client import Waveform


def pulse(*corners):
    """A current through (degrees, height) corners in each half cycle, in straight lines."""
    angles, heights = zip(*corners, strict=True)
    return lambda deg: 0.3 * np.where(deg < 180, 1, -1) * np.interp(deg % 180, angles, heights)


def shaped(start=50, peak=62, end=110):
    """It passes 5 % of its peak at `start` and `end`."""
    rise, fall = (peak - start) / 19, (end - peak) / 19
    return pulse((start - rise, 0), (peak - 1, 0.97), (peak, 1), (peak + 1, 0.97), (end + fall, 0))


@pytest.fixture
def lamp(judge, span):
    def run(percent, shape=None, power_w=15.0, edition="2020"):
        amperes = {order: share / 1000 for order, share in percent.items()}
        load = span(10, amperes, 0.1, power_w=power_w, shape=shape)
        return judge(load, equipment_class="C", standard_edition=edition)

    return run


def verdicts(record):
    return [alternative.verdict for alternative in record.alternatives]


def test_published_class_c_report(judge, span, order):
    """EMC Partner, application note APP21. The waveform is ours."""
    load = span(10, {3: 0.0595, 5: 0.0377}, 0.0757, power_w=15.46, shape=shaped())
    record = judge(load, equipment_class="C", standard_edition="2000")
    assert (record.verdict, verdicts(record)) == ("pass", ["fail", "pass"])
    limits_a = order(record, 3).limit_a, order(record, 5).limit_a
    assert limits_a == pytest.approx((0.0651, 0.0462), abs=0.5e-4)


@pytest.mark.parametrize(("power_w", "verdict"), [(25, "pass"), (25.1, "fail")])
def test_the_alternatives_end_at_25_w(lamp, power_w, verdict):
    assert lamp({3: 50}, power_w=power_w).verdict == verdict


def test_a_is_the_class_d_column(lamp, edge):
    factor, verdict = edge
    record = lamp({3: 3.4 * 15 * factor}, shaped(start=80, peak=90))
    assert (record.verdict, verdicts(record)) == (verdict, [verdict, "fail", "fail"])


@pytest.mark.parametrize(("number", "percent"), [(3, 86), (5, 61)])
def test_b_limits_orders_3_and_5(lamp, edge, number, percent):
    factor, verdict = edge
    record = lamp({number: percent * factor}, shaped())
    assert (record.verdict, verdicts(record)) == (verdict, ["fail", verdict, "fail"])


@pytest.mark.parametrize("edition", ["2000", "2020"])
@pytest.mark.parametrize(
    ("angles", "verdict"),
    [
        ({"start": 59.7, "peak": 64}, "pass"),
        ({"start": 60.5, "peak": 64}, "fail"),
        ({"peak": 64.2}, "pass"),
        ({"peak": 65.2}, "fail"),
        ({"end": 90.5}, "pass"),
        ({"end": 89.5}, "fail"),
    ],
)
def test_b_limits_the_angles(lamp, edition, angles, verdict):
    record = lamp({3: 80}, shaped(**angles), edition=edition)
    assert (record.verdict, verdicts(record)[1]) == (verdict, verdict)


def test_angles_of_a_sine(lamp):
    angles = lamp({}, lambda deg: np.sin(np.radians(deg))).angles["I1"]
    edge_deg = np.degrees(np.arcsin(0.05))
    found = angles.start_deg, angles.peak_deg, angles.last_peak_deg, angles.end_deg
    assert found == pytest.approx((edge_deg, 90, 90, 180 - edge_deg), abs=0.11)


@pytest.mark.parametrize(("edition", "verdict"), [("2018", "pass"), ("2000", "fail")])
def test_only_the_2000_edition_judges_a_later_peak(lamp, edition, verdict):
    shape = pulse((45, 0), (55, 1), (70, 0.3), (85, 0.6), (100, 0.3), (115, 0))
    record = lamp({3: 80}, shape, edition=edition)
    assert record.verdict == verdict
    assert record.angles["I1"].last_peak_deg == pytest.approx(85, abs=0.3)


def test_a_break_in_the_current_before_90_degrees_fails(lamp):
    shape = pulse((45, 0), (55, 1), (70, 0), (75, 0), (90, 0.4), (115, 0))
    assert lamp({3: 80}, shape).verdict == "fail"


def test_content_above_9_khz_is_ignored(lamp):
    def rippled(deg):
        return shaped()(deg) + 0.2 * np.sin(np.radians(deg) * 190)

    assert lamp({3: 80}, rippled).angles == lamp({3: 80}, shaped()).angles


def test_the_angles_are_those_of_the_highest_peak(judge, span):
    good = span(5, {3: 0.08}, 0.1, power_w=15, shape=shaped())
    late = span(0.2, {3: 0.081}, 0.1, power_w=15, shape=shaped(peak=70))
    (failure,) = judge(good, late, good, equipment_class="C").failures
    assert (failure.rule, failure.at_s) == ("waveform", 5)


@pytest.mark.parametrize(("peak_deg", "verdict"), [(62, "pass"), (100, "fail")])
def test_each_setting_of_a_dimmer_has_its_own_angles(judge, span, peak_deg, verdict):
    full = span(10, {3: 0.08}, 0.1, power_w=20, shape=shaped())
    low = span(10, {3: 0.045}, 0.06, power_w=12, shape=shaped(peak_deg - 12, peak_deg, 130))
    assert judge(full, low, equipment_class="C", dimmed=True).verdict == verdict


def test_b_never_passes_without_the_waveform(lamp, judge, span, stream):
    record = lamp({3: 80})
    assert (record.verdict, verdicts(record)[1]) == ("invalid", "not_checked")
    assert lamp({3: 90}).verdict == "fail"

    good, high = (span(5, {3: 0.08}, a, power_w=15, shape=shaped()) for a in (0.1, 0.12))
    items = [i for i in stream(good, high) if not (isinstance(i, Waveform) and i.seq >= 25)]
    assert judge(*items, equipment_class="C").verdict == "invalid"


@pytest.mark.parametrize(("number", "percent"), [(3, 35), (5, 25), (7, 30), (9, 20), (11, 20)])
def test_c_limits_the_low_orders(lamp, edge, number, percent):
    factor, verdict = edge
    assert verdicts(lamp({13: 20, number: percent * factor}))[2] == verdict


def test_c_limits_order_2_and_the_thd(lamp, judge, span, edge):
    factor, verdict = edge
    assert verdicts(lamp({13: 70 * factor}))[2] == verdict
    load = span(10, {2: 0.01 * factor, 13: 0.05}, 0.2, power_w=20)
    assert verdicts(judge(load, equipment_class="C"))[2] == verdict


def test_c_came_with_2018(lamp):
    late = shaped(start=80, peak=90)
    assert lamp({13: 20}, late, edition="2018").verdict == "pass"
    assert lamp({13: 20}, late, edition="2000").verdict == "fail"
