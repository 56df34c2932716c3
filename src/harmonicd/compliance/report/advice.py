"""What to do about a verdict, for someone who is no expert: usual causes, not findings."""

from typing import Final

from ..core.family import Outcome
from .wording import conclusion

_THIN_MARGIN_PERCENT: Final = 10.0
_CAUTIONED: Final = "Settle each point above before you rely on this result."


def advise(outcome: Outcome) -> list[str]:
    record = outcome.record
    if record.verdict == "invalid":
        return ["This says nothing about the product. Fix the problems listed, then test again."]
    if record.verdict == "exempt":
        keep = "Keep the report, with the evidence for the product's rating."
        return [_CAUTIONED if record.cautions else keep]
    found = [conclusion(outcome)]
    if record.verdict == "fail":
        found += outcome.family.cures(record)
    elif record.cautions or record.class_note:
        found.append(_CAUTIONED)
    elif record.conditional or (
        record.worst and record.worst.margin_percent < _THIN_MARGIN_PERCENT
    ):
        found.append("The margin is thin. Test again, and another sample, before relying on it.")
    else:
        found.append("Keep the report. A second test, compared with this, shows that it repeats.")
    return [*filter(None, found)]
