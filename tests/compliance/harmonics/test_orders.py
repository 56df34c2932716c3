"""The mean, 150 % and disregard rules, and the two relaxations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan

LIMIT_21 = 0.15 * 15 / 21


def test_mean(judge, span, edge):
    factor, verdict = edge
    record = judge(span(10, {5: 1.14 * 0.6 * factor}), span(10, {5: 1.14 * 1.4 * factor}))
    assert record.verdict == verdict
    assert [(each.order, each.rule) for each in record.failures] == (
        [(5, "mean")] if factor > 1 else []
    )
    assert record.worst.margin_percent == pytest.approx((1 - factor) * 100)


def test_a_value_exactly_at_its_limit_passes(judge, span):
    assert judge(span(100, {3: 2.3, 5: 1.14, 7: 0.77, 13: 0.21})).verdict == "pass"


@pytest.mark.parametrize(
    ("flags", "limit_a"), [({"standard_edition": "2000"}, 1.14), ({"equipment_class": "B"}, 1.71)]
)
def test_150_percent_where_there_is_no_200_percent(judge, span, edge, flags, limit_a):
    factor, verdict = edge
    record = judge(span(12), span(0.2, {5: limit_a * 1.5 * factor}), span(5), **flags)
    assert record.verdict == verdict


def test_a_failure_says_which_order_which_rule_when_and_by_how_much(judge, span):
    record = judge(span(12), span(3, {7: 0.77 * 1.8}), span(5))
    (failure,) = record.failures
    assert (failure.phase, failure.order, failure.rule) == ("I1", 7, "peak")
    assert (failure.at_s, failure.margin_percent) == pytest.approx((12, -20))
    assert record.reasons == [
        "I1 order 7: the maximum of 1.386 A at 12.0 s is 180.0 % of the limit of 0.77 A, "
        "and 150 % is allowed (above 150 % for 3.0 s in all)"
    ]


def test_each_phase_is_judged_alone(judge, span, order):
    record = judge(span(10, [{5: 0.1}, {5: 1.2}, {5: 0.1}]))
    assert record.verdict == "fail"
    assert [order(record, 5, name).verdict for name in record.phases] == ["pass", "fail", "pass"]


def test_pohc_relaxation_reaches_150_percent(judge, span, edge):
    factor, verdict = edge
    assert judge(span(10, {21: LIMIT_21 * 1.5 * factor})).verdict == verdict


def test_pohc_relaxation_needs_the_pohc_within_its_limit(judge, span, order, edge):
    factor, verdict = edge
    amperes = {21: 0.15, 23: 0.14, 25: 0.12}
    amperes[27] = ((0.25137 * factor) ** 2 - sum(a * a for a in amperes.values())) ** 0.5
    record = judge(span(10, amperes))
    assert record.phases["I1"].pohc_limit_a == pytest.approx(0.25137, abs=1e-5)
    assert record.verdict == verdict
    assert (order(record, 21).relaxation == "pohc") == bool(record.relaxations) == (factor < 1)


def test_pohc_relaxation_needs_every_value_within_150_percent(judge, span, edge):
    factor, verdict = edge
    spans = span(10, {21: LIMIT_21 * 1.1}), span(0.2, {21: LIMIT_21 * 1.5 * factor})
    assert judge(*spans).verdict == verdict


@pytest.mark.parametrize("amperes", [{19: 2.25 / 19 * 1.01}, {22: 1.84 / 22 * 1.01}])
def test_pohc_relaxation_is_only_for_odd_orders_from_21(judge, span, amperes):
    assert judge(span(10, amperes)).verdict == "fail"


def test_200_percent_relaxation_reaches_200_percent(judge, span, edge):
    factor, verdict = edge
    assert judge(span(19), span(1, {3: 4.6 * factor})).verdict == verdict


@pytest.mark.parametrize(
    ("total_s", "above_s", "verdict"),
    [(100, 9.8, "pass"), (100, 10, "fail"), (6100, 599.8, "pass"), (6100, 600, "fail")],
)
def test_200_percent_relaxation_is_limited_in_time(judge, span, order, total_s, above_s, verdict):
    half = span((total_s - above_s) // 2, {3: 1.0}, voltage_v=None)
    rest = span(total_s - above_s - half.seconds, {3: 1.0}, voltage_v=None)
    record = judge(half, span(above_s, {3: 4.0}, voltage_v=None), rest, waive_supply=True)
    assert record.observation_s == pytest.approx(total_s)
    assert record.verdict == verdict
    assert order(record, 3).relaxation == ("200%" if verdict == "pass" else None)


def test_200_percent_relaxation_needs_a_mean_under_90_percent(judge, span, edge):
    factor, verdict = edge
    rest_a = (0.9 * 2.3 * factor * 20 - 4.0) / 19
    assert judge(span(19, {3: rest_a}), span(1, {3: 4.0})).verdict == verdict


def test_the_two_relaxations_exclude_each_other_even_across_phases(judge, span):
    record = judge(span(19, [{21: 0.12}, {}, {}]), span(1, [{21: 0.12}, {3: 4.0}, {}]))
    assert record.verdict == "fail"
    assert "cannot both" in record.unchecked[0]
    assert not judge(span(10, {3: 3.0})).unchecked


def test_under_0_6_percent_of_the_current_is_disregarded(judge, span, order, edge):
    factor, verdict = edge
    record = judge(span(10, {40: 0.09 * factor}, fundamental_a=15))
    assert record.verdict == verdict
    assert order(record, 40).verdict == ("disregarded" if factor < 1 else "fail")


def test_under_5_ma_is_disregarded(judge, span, edge):
    factor, verdict = edge
    lamp = span(10, {2: 0.005 * factor}, fundamental_a=0.2)
    assert judge(lamp, equipment_class="C").verdict == verdict


def test_a_small_mean_does_not_excuse_a_high_maximum(judge, span):
    record = judge(span(20, fundamental_a=15), span(0.2, {40: 0.2}, fundamental_a=15))
    assert [(each.order, each.rule) for each in record.failures] == [(40, "peak")]


@given(st.lists(st.tuples(st.integers(1, 150), st.floats(0.02, 3.5)), min_size=1, max_size=6))
def test_class_b_agrees_with_the_rules_applied_directly(judge, span, order, steps):
    steps = [(50, 1.0), *steps]
    values = np.repeat([value for _, value in steps], [count for count, _ in steps])
    record = judge(*(span(count / 5, {5: value}) for count, value in steps), equipment_class="B")
    assert order(record, 5).mean_a == pytest.approx(values.mean())
    assert order(record, 5).max_a == values.max()
    passes = values.mean() <= 1.71 and values.max() <= 1.71 * 1.5
    assert record.verdict == ("pass" if passes else "fail")


@pytest.mark.parametrize("observation", ["random", "long-cyclic"])
def test_asking_for_progress_does_not_change_the_result(stream, span, observation):
    plan = make_plan(standard="iec61000-3-2", equipment_class="A", observation=observation)
    quiet, watched = Judge(plan), Judge(plan)
    for window in stream(span(70, {3: 1.0}), span(60, {3: 2.5}), span(90, {3: 0.5})):
        quiet.feed(window)
        watched.feed(window)
        if window.seq % 97 == 0:
            watched.so_far()
    one, other = (test.conclude().record for test in (quiet, watched))
    assert one.observation.start_s == other.observation.start_s == 10
    assert one.worst.value == pytest.approx(other.worst.value, rel=1e-12)
