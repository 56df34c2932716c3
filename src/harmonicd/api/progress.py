"""How far a running test has come."""

from harmonicd.compliance.core.judge import Judge


def share_done(judge: Judge) -> float | None:
    """The share of the test's time that has passed, if its length is known beforehand."""
    skip_s, target_s = judge.plan.options.skip_s, judge.plan.options.target_s
    if not target_s:
        return None
    return (min(judge.elapsed_s, skip_s) + judge.observed_s) / (skip_s + target_s)


def waiting_for(judge: Judge) -> str:
    """Why the observation has not begun."""
    if judge.elapsed_s < (skip_s := judge.plan.options.skip_s) + 1:
        return f"skipping the first {skip_s:g} s"
    return "waiting for the equipment to run, or the meter to settle"
