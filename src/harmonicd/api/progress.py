"""How far a running test has come."""

from harmonicd.compliance.judge import Judge
from harmonicd.compliance.plan import Plan, standard_of
from harmonicd.compliance.report.summary import standing


def share_done(judge: Judge, plan: Plan) -> float | None:
    """Of the test's time, if that is known beforehand."""
    if not plan.target_s:
        return None
    return (min(judge.elapsed_s, plan.skip_s) + judge.observed_s) / (plan.skip_s + plan.target_s)


def waiting_for(judge: Judge, plan: Plan) -> str:
    """Why the observation has not begun."""
    if judge.elapsed_s < plan.skip_s + 1:
        return f"skipping the first {plan.skip_s:g} s"
    return "waiting for the equipment to run, or the meter to settle"


def standing_of(judge: Judge, plan: Plan, read: float) -> tuple[float, str]:
    """Its share of the time, else the share of the input that is `read`, and a few words."""
    share = read if (done := share_done(judge, plan)) is None else done
    if standard_of(plan).of_supply:
        return share, f"{judge.observed_s:.0f} s observed"
    if judge.observed_s:
        of = f" of {plan.target_s:g}" if plan.target_s else ""
        return share, f"{judge.observed_s:.0f}{of} s observed; {standing(judge.so_far())}"
    return share, waiting_for(judge, plan)
