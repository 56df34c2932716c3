"""EN 50160, with each share met just inside and just outside."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd import HarmonicdError
from harmonicd.compliance.families import read_user_limits
from harmonicd.compliance.supply.ranking import rank
from harmonicd.compliance.supply.survey import Calendar

DAY_S = 86400
LIMITS = {2: 2, 3: 5, 4: 1, 5: 6, 7: 5, 9: 1.5, 11: 3.5, 13: 3, 15: 0.5, 17: 2, 21: 0.5}
LIMITS |= dict.fromkeys((19, 23, 25), 1.5) | dict.fromkeys(range(6, 25, 2), 0.5)
# Quantity, share, interval, the array and its column, the value at the limit and a step beyond.
RULES = [
    ("frequency", 99.5, "10s", "system", 0, 50.5, 0.001),
    ("frequency", 99.5, "10s", "system", 0, 49.5, -0.001),
    ("frequency", 100, "10s", "system", 0, 52, 0.001),
    ("frequency", 100, "10s", "system", 0, 47, -0.001),
    ("voltage", 95, "10min", "levels", (2, 0), 207, -0.01),
    ("voltage", 100, "10min", "levels", (1, 0), 253, 0.01),
    ("voltage", 100, "10min", "levels", (0, 0), 195.5, -0.01),
    ("plt", 95, "2h", "levels", (1, 0), 1, 0.001),
    ("unbalance", 95, "10min", "system", 1, 2, 0.001),
    ("harmonic", 95, "10min", "levels", (2, 5), 13.8, 0.001),
    ("thd", 95, "10min", "levels", (0, 40), 18.4, 0.001),
]


@pytest.mark.parametrize(("quantity", "share", "interval", "array", "at", "limit", "step"), RULES)
def test_each_rule(supply, quantity, share, interval, array, at, limit, step):
    week = supply(phases=3)
    values = getattr(week[interval], array)[(slice(None), *np.atleast_1d(at))]
    allowed = int(len(values) * (100 - share) / 100)
    values[: allowed + 1], values[:allowed] = limit, limit + step
    assert week.verdict().verdict == "pass"
    values[allowed] += step
    record = week.verdict()
    failed = {
        (each.quantity, each.share_percent) for each in record.checks if each.verdict == "fail"
    }
    assert (record.verdict, failed) == ("fail", {(quantity, share)})
    assert "2026-03-02" in record.reasons[0]


def test_the_table_by_order_and_its_editions(supply):
    def limits(**flags):
        return {each.order: each.limit for each in supply().verdict(**flags).checks if each.order}

    assert limits(standard_edition="2010") == LIMITS
    assert limits() == limits(standard_edition="2022") == LIMITS | {15: 1, 21: 0.75}


@pytest.mark.parametrize(("rows", "verdict"), [(10, "pass"), (11, "fail")])
@pytest.mark.parametrize("measured_v", [20_000, 20_000 / 3**0.5])
def test_medium_voltage(supply, rows, verdict, measured_v):
    week = supply(phases=3)
    for interval in ("10s", "10min"):
        week[interval].levels[:] *= measured_v / 230
    week["10min"].levels[:rows, 0, 0] *= 1.14
    assert week.verdict(nominal_voltage_v=20_000).verdict == verdict
    assert "give --nominal-voltage" in week.verdict().reasons[0]


@given(
    seed=st.integers(0, 999), percent=st.sampled_from([95, 99, 99.5]), missing=st.integers(0, 30)
)
def test_ranks_are_those_of_the_sorted_values(seed, percent, missing):
    random = np.random.default_rng(seed)
    values = random.lognormal(size=random.integers(1, 1500)).astype(np.float32)
    found = rank(values[None], np.arange(len(values)), len(values) + missing, percent)
    for bound, filler in ((found.usage, []), (found.at_best, [0]), (found.at_worst, [np.inf])):
        ordered = np.sort([*values, *filler * missing])
        assert bound[0] == ordered[int(np.ceil(round(len(ordered) * percent / 100, 9))) - 1]


def test_a_ranking_counts_known_values_and_finds_the_worst_day():
    values = np.full((2, 432), 0.5, np.float32)
    values[0, [3, 150, 151, 152, 300]] = -2, -3, -3, -np.inf, 1
    values[1, :140], values[1, 430:] = np.nan, 4
    found = rank(values, 600_000_000 * np.arange(432), 432, 99.5)
    assert (found.usage.tolist(), found.below.tolist()) == ([3, 4], [True, False])
    assert (found.valid.tolist(), found.within.tolist()) == ([432, 292], [428, 290])
    assert (found.worst_us / 1e6 / DAY_S).tolist() == [1, 2]


@pytest.mark.parametrize(
    ("bad", "missing", "verdict"),
    [(0, 50, "pass"), (0, 51, "invalid"), (40, 10, "pass"), (41, 10, "invalid"), (51, 300, "fail")],
)
def test_missing_time_counts_as_unknown(supply, check, bad, missing, verdict):
    week = supply(intervals=("10min",))
    week["10min"].levels[:bad, 0, 0] = 200
    week.lose(2 * DAY_S, 600 * missing)
    record = week.verdict()
    assert (record.verdict, check(record, "voltage", 100).verdict) == (verdict, "pass")
    assert record.survey.coverage_percent["voltage"] == pytest.approx(100 - missing / 10.08)


def test_short_events_and_interruptions_are_left_out_and_counted(supply):
    week = supply()
    week.event("dip", 1000, 0.2, 80)
    week.event("dip", 5000, 60, 39)
    week.event("swell", 9000, 0.6, 120)
    week.event("dip", DAY_S + 100, DAY_S, 0)
    week.event("interruption", DAY_S + 100.01, DAY_S - 0.02, 0)
    for interval in ("10s", "10min", "2h"):
        week[interval].levels[week[interval].marks > 0] = 100
    record = week.verdict()
    assert (record.verdict, set(record.survey.coverage_percent.values())) == ("pass", {100})
    events = record.survey.events
    assert (events.dips.rows["80 to 90 %"][0], events.dips.rows["5 to 40 %"][4]) == (1, 1)
    assert (sum(map(sum, events.dips.rows.values())), events.swells.rows["120 % and over"][1]) == (
        2,
        1,
    )
    assert (events.short_interruptions, events.long_interruptions) == (0, 1)


@pytest.mark.parametrize(
    ("duration_s", "reported_s", "verdict"),
    [(60, None, "pass"), (60.1, None, "fail"), (30, 1, "pass"), (100, 1, "fail")],
)
def test_a_dip_of_over_a_minute_is_judged_as_voltage(supply, duration_s, reported_s, verdict):
    week = supply()
    week.event("dip", 1250, duration_s, 10, reported_s)
    week["10min"].levels[2, 0, 0] = 190
    assert week.verdict().verdict == verdict


def test_a_week_at_88_percent_fails(supply):
    week = supply()
    week.event("dip", 0.1, 7 * DAY_S, 88, reported_s=1)
    week["10min"].levels[:, 0, 0] = week["10s"].levels[:, 0, 0] = 202.4
    assert week.verdict().reasons[0].startswith("U1 voltage: 0.00 % of the 10 min values")


def test_week_by_week_from_any_start(supply):
    weeks = supply(days=24, start_s=13 * 3600 + 200)
    weeks["10min"].levels[1200:1260, 0, 5] = 20
    record = weeks.verdict()
    assert [week.verdict for week in record.survey.weeks] == ["pass", "fail", "pass", "incomplete"]
    assert "Wednesday 2026-03-11" in record.reasons[0]
    assert set(record.survey.coverage_percent.values()) == {100}
    assert weeks.verdict(since=datetime(2026, 3, 12, tzinfo=UTC)).verdict == "pass"
    assert weeks.verdict(until=datetime(2026, 3, 10, tzinfo=UTC)).verdict == "pass"
    weeks.lose(15 * DAY_S, 7 * DAY_S)
    assert weeks.verdict(since=datetime(2026, 3, 12, tzinfo=UTC)).verdict == "invalid"


@pytest.mark.parametrize("day", [1, 31, 32, 400])
def test_without_a_clock_the_days_count_on_past_a_month(day):
    assert Calendar(clock=False).day((day - 1) * DAY_S * 10**6) == f"day {day}"


def test_less_than_a_week_is_invalid_unless_waived(summarise, supply, check):
    assert supply(days=6.9).verdict().findings[0].code == "observation_too_short"
    record = supply(days=0.01).verdict(waive_duration=True)
    assert summarise(record)[-1].startswith("PASS (duration waived")
    assert check(record, "voltage", 95).verdict == "pass"


def test_what_was_not_measured_does_not_prevent_a_pass(supply):
    week = supply(intervals=("10min",))
    week["10min"].levels[..., 20:] = np.nan
    record = week.verdict()
    said = " ".join(record.survey.not_assessed)
    assert record.verdict == "pass"
    assert all(word in said for word in ("Frequency", "Plt", "Unbalance", "20 to 25", "signalling"))


OWN = """format = 1
kind = "supply"
[[limit]]
quantity = "voltage"
criteria = [{ interval = "10min", share = 99 }]
low = -5
high = 5
"""


def test_a_users_own_limits(supply, tmp_path):
    (path := tmp_path / "own.toml").write_text(OWN)
    week = supply()
    week["10min"].levels[:11, 0, 0] = 243
    record = week.verdict(limits=read_user_limits(path))
    assert (week.verdict().verdict, record.verdict, len(record.checks)) == ("pass", "fail", 1)
    for old, new, said in (
        ('"10min"', '"2h"', "takes the interval"),
        ("low = -5", "", "`low` goes with"),
        ("share", "shares", "unknown field"),
        ("format = 1", "format = 2", "update harmonicd"),
    ):
        path.write_text(OWN.replace(old, new))
        with pytest.raises(HarmonicdError, match=said):
            read_user_limits(path)
