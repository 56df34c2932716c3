"""The outcome of one check."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    """An error that was measured at several points, of which the worst counts. Less is better."""

    clause: str
    subject: str
    unit: str
    standard: float | None
    """The most that the standard allows, where it says."""
    target: float
    """The most that harmonicd allows itself."""
    axis: str
    points: Sequence[tuple[float, float]]
    remark: str = ""
    """Why the target is looser than the standard, where it is."""

    @property
    def measured(self) -> float:
        """Infinite if there is no point, or one without a value."""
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
