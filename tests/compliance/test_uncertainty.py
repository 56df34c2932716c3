"""Uncertainty by the GUM against closed forms and a Monte Carlo run, and the decision rules."""

import math
from dataclasses import asdict

import numpy as np
import pytest

import harmonicd
from harmonicd.client import Status
from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan
from harmonicd.config.channels import ChannelSettings

CARD = {"source": "card", "reading_percent": 0.3, "range_percent": 0.01}
PROBE = [
    {"up_to_hz": 100, "reading_percent": 1, "phase_deg": 0.8, "coverage": 2},
    {"up_to_hz": 2000, "reading_percent": 2, "coverage": 2},
]


def status(current=(CARD, *PROBE), voltage=({"reading_percent": 0.5},), **extra):
    channels = [
        ChannelSettings(name="U1", quantity="voltage", uncertainty=list(voltage)),
        ChannelSettings(
            name="I1", quantity="current", range=5, scale=4, uncertainty=list(current), **extra
        ),
    ]
    return Status(run="a", inputs=[asdict(each.to_channel()) for each in channels])


def test_the_terms_add_in_quadrature(judge, span, order):
    record = judge(status(), span(10, {5: 1.0}))
    card = 2 / 3**0.5 * math.hypot(0.003, 0.0001 * 20)
    assert order(record, 5).uncertainty_a == pytest.approx(math.hypot(card, 0.02), rel=1e-5)
    assert (order(record, 5).class_i_error_a, order(record, 7).class_i_error_a) == pytest.approx(
        (0.05, 0.0015 * 5**0.5)
    )
    assert (record.uncertainty_basis, record.conditional) == ("budget", False)


def test_no_budget_is_invented(refused, judge, span, order):
    record = judge(span(10, {5: 1.139}))
    assert (order(record, 5).uncertainty_a, record.conditional) == (None, False)
    assert "no_budget" in [finding.code for finding in record.findings if finding.kind == "note"]
    short = [{"up_to_hz": 1000, "reading_percent": 1}]
    record = judge(status(short), span(10, {25: 0.05}))
    assert [order(record, h).uncertainty_a is None for h in (20, 21)] == [False, True]
    assert "do not cover" in record.notes[-1]
    assert (
        judge(status(short), span(10, {25: 0.05}), decision_rule="guard-band").verdict == "invalid"
    )
    assert judge(span(10, {5: 1}), decision_rule="guard-band").verdict == "invalid"
    with refused("needs an uncertainty"):
        judge(status((), ()), decision_rule="guard-band")


@pytest.mark.parametrize(
    ("share", "simple", "guarded", "conditional"),
    [
        (0.999 / 1.05, "pass", "pass", False),
        (1.001 / 1.05, "pass", "fail", True),
        (0.999 / 0.95, "fail", "fail", True),
        (1.001 / 0.95, "fail", "fail", False),
    ],
)
def test_the_decision_rules(summarise, judge, span, order, share, simple, guarded, conditional):
    for rule, verdict in (("simple", simple), ("guard-band", guarded)):
        flags = {"decision_rule": rule, "uncertainty_percent": 5}
        record = judge(span(10, {5: 1.14 * share}), **flags)
        assert (record.verdict, record.decision_rule) == (verdict, rule)
        assert record.conditional == order(record, 5).conditional == conditional
        assert ("conditional" in summarise(record)[-1]) == conditional

        # PWHC, whose limit is 22 % of Iref, by order 25 alone.
        level_a = 30 * 0.22 * share / 5
        load = span(10, [{25: level_a}] * 3, (900 - level_a**2) ** 0.5)
        record = judge(load, standard="iec61000-3-12", **flags)
        check = next(check for check in record.checks if check.quantity == "PWHC")
        assert (record.verdict, check.conditional) == (verdict, conditional)
        assert check.uncertainty == pytest.approx(0.05 * check.value, rel=1e-4)


@pytest.mark.parametrize(("due", "late"), [("2026-02-28", True), ("2026-03-01", False)])
def test_a_calibration_that_is_past_due(judge, span, due, late):
    load = span(10, fields={"time": "2026-03-01T12:00:00.000000Z"})
    assert bool(judge(status(sensor={"due": due}), load).cautions) == late


def test_a_monte_carlo_run_through_the_real_chain():
    """Sensors are drawn from the budgets, and samples made with their errors."""
    random, angle = np.random.default_rng(15), 2 * np.pi * 50 * np.arange(1500) / 6400
    plan = make_plan(standard="iec61000-3-2", equipment_class="D")

    def order_5(erring):
        def flat(limit):
            return erring * random.uniform(-limit, limit)

        def normal(expanded):
            return erring * random.normal(0, expanded / 2)

        voltage = 230 * (1 + flat(0.005)) * np.sin(angle)
        first = 2 * (1 + flat(0.003) + normal(0.01)) + flat(0.002)
        fifth = 0.2 * (1 + flat(0.003) + normal(0.02)) + flat(0.002)
        current = first * np.sin(angle - 0.7 + normal(np.radians(0.8))) + fifth * np.sin(5 * angle)
        judge = Judge(plan)
        judge.describe(status().inputs)
        for window in harmonicd.analyze(2**0.5 * voltage, 2**0.5 * current, sample_rate_hz=6400):
            judge.feed(window)
        return judge.conclude().record.phases["I1"].orders[3]

    stated, drawn = order_5(0), [order_5(1) for _ in range(250)]
    spreads = [
        2 * np.std([getattr(each, name) for each in drawn]) for name in ("mean_a", "limit_a")
    ]
    # 250 draws give a standard deviation to 4.5 %.
    assert spreads == pytest.approx([stated.uncertainty_a, stated.limit_uncertainty_a], rel=0.1)
