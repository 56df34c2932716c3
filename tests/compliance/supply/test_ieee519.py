"""IEEE 519, with each percentile met just inside and just outside."""

import numpy as np
import pytest

SITE = {"standard": "ieee519", "isc_il": 30, "demand_current_a": 200}


@pytest.fixture
def day(supply):
    return supply(days=1, intervals=("3s", "10min"), currents=1)


@pytest.mark.parametrize(
    ("quantity", "channel", "orders", "limit", "interval", "percentile", "times"),
    [
        (quantity, channel, orders, limit, *criterion)
        for quantity, channel, orders, limit in [
            ("harmonic", 0, [7], 11.5),
            ("thd", 0, [3, 5, 7, 50], 18.4 / 2),
            ("harmonic", 1, [11], 7),
            ("tdd", 1, [3, 5, 7, 9], 16 / 2),
        ]
        for criterion in [("3s", 99, 1.5 + channel / 2), ("10min", 95, 1), ("10min", 99, 1.5)][
            : 2 + channel
        ]
    ],
)
def test_each_percentile(day, quantity, channel, orders, limit, interval, percentile, times):
    levels = day[interval].levels
    allowed = int(len(levels) * (100 - percentile) / 100)
    levels[: allowed + 1, channel, orders] = limit * times
    levels[:allowed, channel, orders] *= 1.001
    assert day.verdict(**SITE, waive_duration=True).verdict == "pass"
    levels[allowed, channel, orders] *= 1.001
    checks = day.verdict(**SITE, waive_duration=True).checks
    failed = [(c.quantity, c.interval, c.percentile) for c in checks if c.verdict == "fail"]
    assert failed == [(quantity, interval, percentile)]


@pytest.mark.parametrize(
    ("kv", "isc_il", "edition", "voltage", "current"),
    [
        (0.4, None, "2022", (5, 8), (2, 4, 4, 2, 1.5, 0.6, 0.3, 5)),
        (0.4, 20, "2014", (5, 8), (1.75, 7, 1.75, 3.5, 2.5, 1, 0.125, 8)),
        (13.8, 99, "2022", (3, 5), (5, 10, 10, 4.5, 4, 1.5, 0.7, 12)),
        (69, 1000, "2022", (3, 5), (7.5, 15, 15, 7, 6, 2.5, 1.4, 20)),
        (138, 100, "2022", (1.5, 2.5), (3, 6, 6, 2.75, 2.5, 1, 0.5, 7.5)),
        (230, 25, "2022", (1, 1.5), (1, 2, 2, 1, 0.75, 0.3, 0.15, 2.5)),
    ],
)
def test_the_tables(supply, kv, isc_il, edition, voltage, current):
    week = supply(intervals=("10min",), phases=3, currents=1)
    week["10min"].levels[:, :3] *= kv * 1000 / 3**0.5 / 230
    flags = {"nominal_voltage_v": kv * 1000, "isc_il": isc_il, "standard_edition": edition}
    record = week.verdict("ieee519", **flags)
    limits = {(c.phase, c.order): c.limit for c in record.checks if c.percentile == 95}
    assert (limits["U1", 5], limits["U1", None]) == voltage
    assert [limits["I1", h] for h in (6, 3, 8, 11, 17, 23, 50, None)] == pytest.approx(current)
    assert (record.verdict, bool(record.cautions)) == ("pass", isc_il is None)


def test_the_demand_current_is_the_highest_quarter_of_an_hour(day, check):
    day["3s"].levels[900:1050, 1, 1] = 300
    day["10min"].levels[:, 1, 5] = 7
    record = day.verdict("ieee519", waive_duration=True)
    assert record.survey.demand_current_a == pytest.approx(200)
    assert check(record, "tdd", 95).value == pytest.approx(3.5)
    assert "200 A is the highest 15 min" in "".join(record.notes)


def test_one_bad_or_missing_day_decides_the_week(supply):
    week = supply(intervals=("3s", "10min"))
    assert week.verdict("ieee519").verdict == "pass"
    week.lose(2 * 86400, 900)
    assert "in the day from 2026-03-04" in week.verdict("ieee519").reasons[0]
    assert week.verdict("ieee519").verdict == "invalid"
    week["3s"].levels[np.arange(300) + 4 * 28800, 0, 5] = 20
    record = week.verdict("ieee519")
    assert record.verdict == "fail" and "Friday 2026-03-06" in record.reasons[0]


@pytest.mark.parametrize(
    ("edition", "shares", "verdict", "times"),
    [
        ("2014", {5: 0.24, 7: 0.24, 11: 1.39}, "pass", 1.4),
        ("2014", {11: 1.41}, "fail", 1.4),
        ("2014", {5: 0.26, 11: 1.1}, "fail", 1),
        ("2014", {3: 0.3, 11: 1.1}, "fail", 1),
        ("2014", {11: 0.99}, "pass", 1),
        ("2014", {11: 0.2, 17: 1.69}, "pass", 1.7),
        ("2014", {11: 0.3, 17: 1.69}, "fail", 1.4),
        ("2014", {23: 1.99}, "pass", 2),
        ("2022", {11: 1.1}, "fail", 1),
    ],
)
def test_the_allowance_for_12_pulses_and_more(day, check, edition, shares, verdict, times):
    percent = {3: 7, 5: 7, 7: 7, 11: 3.5, 17: 2.5, 23: 1}
    for order, share in shares.items():
        for interval in ("3s", "10min"):
            day[interval].levels[:, 1, order] = share * 2 * percent[order]
    record = day.verdict(**SITE, standard_edition=edition, waive_duration=True)
    highest, tdd = check(record, "harmonic", 95, order, "I1"), check(record, "tdd", 95)
    assert (record.verdict, tdd.limit) == (verdict, 8)
    assert (highest.limit, highest.value) == pytest.approx(
        (times * percent[order], share * percent[order])
    )
    assert ("pulses" in "".join(record.unchecked)) == (times > 1)
