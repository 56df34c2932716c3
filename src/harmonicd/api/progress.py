"""How far a running test has come."""

from harmonicd.compliance import Judge, Plan, standing
from harmonicd.compliance.plan import standard_of


def standing_of(judge: Judge, plan: Plan, share: float) -> tuple[float, str]:
    """Its share of the time, else `share` of the input, and a few words."""
    if plan.target_s:
        skipped_s = min(judge.elapsed_s, plan.skip_s)
        share = (skipped_s + judge.observed_s) / (plan.skip_s + plan.target_s)
    if standard_of(plan).of_supply:
        return share, f"{judge.observed_s:.0f} s observed"
    if judge.observed_s:
        of = f" of {plan.target_s:g}" if plan.target_s else ""
        return share, f"{judge.observed_s:.0f}{of} s observed; {standing(judge.so_far())}"
    if judge.elapsed_s < plan.skip_s + 1:
        return share, f"skipping the first {plan.skip_s:g} s"
    return share, "waiting for the equipment to run, or the meter to settle"
