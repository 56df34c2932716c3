"""The outcome of one check."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """An error that was measured at several points. The largest one decides the result."""

    clause: str
    subject: str
    unit: str
    standard: float | None
    """The largest error that the standard allows, if it sets a limit."""
    target: float
    """The largest error that passes: harmonicd's own limit."""
    axis: str
    points: Sequence[tuple[float, float]]
    """Pairs of a value of `axis` and the error there."""
    remark: str = ""
    """Why the target is looser than the standard, if it is."""

    @property
    def measured(self) -> float:
        """The largest error. It is infinite if there is no point, or if a point is NaN."""
        errors = [math.inf if math.isnan(error) else error for _, error in self.points]
        return float(max(errors, default=math.inf))

    @property
    def passed(self) -> bool:
        return self.measured <= self.target

    @property
    def margin(self) -> float:
        """By what factor the error stays below the standard's limit, or else below the target."""
        limit = self.target if self.standard is None else self.standard
        if self.unit == "dB":
            return float(10 ** ((limit - self.measured) / 20))
        return limit / self.measured if self.measured else math.inf
