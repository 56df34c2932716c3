"""Which time is judged: skip, duration, the kinds of observation, and switching on and off."""

import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonicd.compliance.core.judge import Judge
from harmonicd.compliance.families import make_plan
from harmonicd.diagnostics import as_flag

DIRTY = {3: 9.0}
WITH_OFF_CURRENT = {"off_current_a": 0.005}


def codes(record, kind):
    return [finding.code for finding in record.findings if finding.kind == kind]


@pytest.fixture(scope="session")
def off(span):
    return lambda seconds: span(seconds, fundamental_a=0.0)


@pytest.mark.parametrize(("dirty_s", "verdict"), [(10, "pass"), (10.2, "fail")])
def test_skip(judge, span, dirty_s, verdict):
    assert judge(span(dirty_s, DIRTY), span(12), skip_s=10).verdict == verdict


@pytest.mark.parametrize(("seconds", "verdict"), [(20, "pass"), (19.8, "invalid")])
def test_ten_seconds_are_the_least(judge, span, seconds, verdict):
    assert judge(span(seconds), skip_s=10).verdict == verdict
    assert judge(span(60), duration_s=seconds - 10).verdict == verdict


@pytest.mark.parametrize(("clean_s", "verdict"), [(15, "pass"), (14.8, "fail")])
def test_nothing_after_the_duration_counts(judge, span, clean_s, verdict):
    record = judge(span(clean_s), span(5, DIRTY), duration_s=15)
    assert (record.verdict, record.observation_s) == (verdict, pytest.approx(15))


@pytest.mark.parametrize(("needed_s", "flags"), [(10, {}), (30, {"duration_s": 30})])
@pytest.mark.parametrize(
    ("windows_s", "recorded_s", "verdict"),
    [(-0.4, 0, "pass"), (-0.2, -0.01, "invalid"), (-0.6, 5, "invalid")],
)
def test_a_recording_is_long_enough_by_its_samples(
    judge, span, needed_s, flags, windows_s, recorded_s, verdict
):
    whole_s = 10 + needed_s
    record = judge(span(whole_s + windows_s), skip_s=10, recorded_s=whole_s + recorded_s, **flags)
    assert (record.verdict, record.observation_s) == (verdict, pytest.approx(needed_s + windows_s))
    assert ("just_long_enough" in codes(record, "note")) == (verdict == "pass")


def test_a_long_recording_does_not_make_up_for_a_short_duration(judge, span):
    assert judge(span(30), duration_s=9.8, recorded_s=30).verdict == "invalid"


@pytest.mark.parametrize(
    ("flags", "needed_s"),
    [
        ({"observation": "short-cyclic", "cycle_s": 4}, 40),
        ({"observation": "long-cyclic"}, 150),
        ({"observation": "long-cyclic", "cycle_s": 160}, 160),
        ({"observation": "full-programme", "cycle_s": 160}, 160),
    ],
)
def test_cyclic_equipment_needs_its_time(judge, span, flags, needed_s):
    assert judge(span(needed_s), **flags).verdict == "pass"
    assert judge(span(needed_s - 0.2), **flags).verdict == "invalid"


@pytest.mark.parametrize(
    ("flags", "seconds"), [({}, 150), ({"observation": "short-cyclic", "cycle_s": 3}, 30)]
)
def test_a_live_test_ends_by_itself(judge, span, flags, seconds):
    assert judge(span(170), live=True, **flags).observation_s == pytest.approx(seconds)


def test_long_cyclic_takes_the_period_of_highest_thc(judge, span, order):
    spans = span(100, {5: 0.1}), span(150, {5: 1.2}), span(80), span(20, {3: 2.0}), span(100)
    record = judge(*spans, observation="long-cyclic")
    assert (record.observation.start_s, record.observation.end_s) == pytest.approx((100, 250))
    assert (record.verdict, order(record, 5).mean_a) == ("fail", pytest.approx(1.2))
    assert judge(*spans, observation="full-programme").verdict == "pass"


def test_a_period_of_low_power_does_not_exempt_the_programme(judge, span):
    spans = span(150, {5: 1.2}, power_w=60), span(20, power_w=2000)
    assert judge(*spans, observation="long-cyclic").verdict == "fail"


@pytest.mark.parametrize(("dirty_s", "verdict"), [(10.2, "pass"), (10.4, "fail")])
def test_10_s_after_the_window_of_switching_on_are_left_out(judge, span, off, dirty_s, verdict):
    record = judge(off(15), span(dirty_s, DIRTY), span(15), skip_s=10)
    assert record.verdict == verdict
    assert record.observation.start_s == pytest.approx(25.2)


def test_switching_on_within_the_skipped_time(judge, span, off):
    assert judge(off(6), span(10, DIRTY), span(15), skip_s=10).verdict == "pass"


def test_a_start_in_two_steps_is_one_start(judge, span, off):
    assert judge(off(2), span(0.2, DIRTY), off(1), span(3, DIRTY), span(20)).verdict == "pass"


def test_with_an_off_current_pauses_do_not_lower_the_mean(judge, span, off, order):
    record = judge(off(30), span(25, {5: 1.2}), off(100), **WITH_OFF_CURRENT)
    assert (record.verdict, order(record, 5).mean_a) == ("fail", pytest.approx(1.2))
    assert record.observation_s + record.observation.left_out_s == pytest.approx(155)


@pytest.mark.parametrize(("dirty_s", "verdict"), [(0.2, "pass"), (0.4, "fail")])
def test_the_window_of_switching_off_is_left_out(judge, span, off, dirty_s, verdict):
    assert judge(span(20), span(dirty_s, DIRTY), off(5), **WITH_OFF_CURRENT).verdict == verdict


@pytest.mark.parametrize("waiting_s", [0, 30])
@pytest.mark.parametrize("standby_w", [0, 0.5, 1.5, 2.9])
def test_the_level_of_stand_by_changes_nothing(judge, span, order, standby_w, waiting_s):
    def standby(seconds):
        return span(seconds, fundamental_a=standby_w / 230)

    running = span(40.2 if waiting_s else 30, {3: 2.47})
    record = judge(standby(waiting_s), running, standby(10))
    assert (record.verdict, record.observation_s) == ("pass", pytest.approx(40))
    assert order(record, 3).mean_a == pytest.approx(0.75 * 2.47)
    assert "stand-by for 25 %" in record.cautions[0] and record.cautions[0] in record.notes
    assert judge(standby(waiting_s), running, standby(10), off_current_a=0.1).verdict == "fail"


@pytest.mark.parametrize(
    ("running_a", "standby_s", "warned"), [(2.31, 4.8, False), (2.31, 5.2, True), (2.29, 20, False)]
)
def test_stand_by_is_pointed_out_where_it_matters(judge, span, off, running_a, standby_s, warned):
    record = judge(span(45, {3: running_a}), off(standby_s))
    assert (record.verdict, bool(record.cautions)) == ("pass", warned)


def test_a_pause_after_a_run_in_the_skipped_time_counts(judge, span, off):
    assert judge(span(8), off(22), span(20), skip_s=10).observation_s == pytest.approx(40)


@pytest.mark.parametrize("standby_a", [0, 0.007])
def test_stand_by_alone_after_a_short_run_is_not_exempt(judge, span, standby_a):
    standby = span(20, fundamental_a=standby_a)
    assert judge(standby, span(8, DIRTY), standby).verdict == "invalid"


def test_a_step_in_the_load_is_no_switching(judge, span):
    assert judge(span(20, fundamental_a=0.02), span(2, DIRTY), span(30)).verdict == "fail"


def test_a_later_restart_is_left_out_too(judge, span, off):
    start = off(5), span(8, DIRTY)
    assert judge(*start, span(95), *start, span(20), **WITH_OFF_CURRENT).verdict == "pass"
    assert judge(*start, span(85), *start, span(20), **WITH_OFF_CURRENT).verdict == "fail"
    assert judge(*start, span(95), *start, span(20)).verdict == "fail"


@given(on_s=st.integers(1, 60), off_s=st.integers(1, 40))
def test_an_intermittent_load_cannot_hide(judge, span, off, on_s, off_s):
    cycle = off(off_s), span(min(on_s, 9), DIRTY), span(max(on_s - 9, 0))
    for flags in ({}, WITH_OFF_CURRENT):
        assert judge(*cycle * 3, off(15), **flags).verdict in ("fail", "invalid")


def test_short_pauses_are_part_of_the_operation(judge, span, off, order):
    record = judge(*(span(2, {5: 1.6}), off(2)) * 20, skip_s=8, **WITH_OFF_CURRENT)
    assert (record.verdict, order(record, 5).mean_a) == ("pass", pytest.approx(0.8, abs=0.03))
    assert "intermittent_load" in codes(record, "note")


def test_one_short_run_is_not_enough(judge, span, off):
    for after in (off(20), off(0)):
        record = judge(off(12), span(15), after, **WITH_OFF_CURRENT)
        assert record.verdict == "invalid"
        assert "too short" in record.reasons[0]


def test_a_live_test_does_not_wait_for_ever_for_a_current(stream, off):
    test = Judge(
        make_plan(standard="iec61000-3-2", equipment_class="A", live=True, duration_s=20), as_flag
    )
    for window in stream(off(45)):
        test.feed(window)
    assert test.done
    assert codes(test.conclude().record, "reason")[0] == "no_current"


def test_what_is_kept_does_not_grow_with_the_observation(stream, span):
    test = Judge(
        make_plan(standard="iec61000-3-2", equipment_class="A", observation="long-cyclic"), as_flag
    )
    sizes = []
    for number, window in enumerate(stream(span(900, {5: 1.0})), 1):
        test.feed(window)
        if number % 1500 == 0:
            test.so_far()
            sizes.append(len(pickle.dumps(test)))
    # Each step is 1500 windows, so even one number kept for each would show.
    assert max(sizes) - min(sizes) < 1500
