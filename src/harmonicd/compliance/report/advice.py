"""Advice on what to do after a verdict, for someone who is not an expert."""

from typing import Final

from ..core.family import Outcome
from .wording import conclusion

_THIN_MARGIN_PERCENT: Final = 10.0
_CAUTIONED: Final = "Resolve each point above before you rely on this result."


def advise(outcome: Outcome) -> list[str]:
    record = outcome.record
    if record.verdict == "invalid":
        return ["This says nothing about the product. Fix the problems listed, then test again."]
    if record.verdict == "exempt":
        keep = "Keep the report, with the evidence for the product's rating."
        return [_CAUTIONED if record.cautions else keep]
    advice = [conclusion(outcome)]
    if record.verdict == "fail":
        advice += outcome.family.cures(record)
    elif record.cautions or record.class_note:
        advice.append(_CAUTIONED)
    elif record.conditional or (
        record.worst and record.worst.margin_percent < _THIN_MARGIN_PERCENT
    ):
        advice.append(
            "The margin is thin. Repeat the test, and test a second sample, before you rely on it."
        )
    else:
        advice.append(
            "Keep the report. To show that the result repeats, compare it with a second test."
        )
    return [*filter(None, advice)]
