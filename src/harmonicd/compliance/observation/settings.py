"""The steady settings of a lamp's dimmer, told apart by the power that each draws."""

import math
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from ..formatting import amperes, figure, period
from ..limit_tables import Floats
from .readings import OFF_A, Rows

_STEADY: Final = 0.03
_LEAST_S: Final = 3.0


@dataclass(frozen=True)
class Setting:
    """Sums over its windows. They are of the plain groups, which hold nothing of the one before."""

    start_s: float
    duration_s: float
    windows: int
    power_sum_w: float
    group_sums_a: Floats
    """(phases, 41)."""

    @property
    def groups_a(self) -> Floats:
        return self.group_sums_a / self.windows

    @property
    def level(self) -> float:
        """The power or, without a voltage, the fundamental current."""
        total = self.group_sums_a[:, 1].sum() if math.isnan(self.power_sum_w) else self.power_sum_w
        return float(total / self.windows)

    @property
    def name(self) -> str:
        level = (
            amperes(self.level) if math.isnan(self.power_sum_w) else f"{figure(self.level, 3)} W"
        )
        return f"{level} from {period(self.start_s)}"

    def is_like(self, other: "Setting") -> bool:
        return abs(other.level - self.level) <= _STEADY * self.level

    def __add__(self, other: "Setting") -> "Setting":
        return replace(
            self,
            duration_s=self.duration_s + other.duration_s,
            windows=self.windows + other.windows,
            power_sum_w=self.power_sum_w + other.power_sum_w,
            group_sums_a=self.group_sums_a + other.group_sums_a,
        )


class SettingFinder:
    """A setting is held for 3 s within 3 %. One that comes again is counted with the first."""

    def __init__(self) -> None:
        self._found: list[Setting] = []
        self._current: Setting | None = None

    def add(self, rows: Rows) -> None:
        for row in rows:
            power_w = float(np.abs(row["plain_w"]).sum())
            one = Setting(
                float(row["time_s"]), float(row["duration_s"]), 1, power_w, row["plain_a"]
            )
            if self._current and self._current.is_like(one):
                self._current += one
            else:
                self._found, self._current = self.steady(), one

    def steady(self) -> list[Setting]:
        """In order of time. A lamp that is off has none."""
        found, last = list(self._found), self._current
        if not last or last.duration_s < _LEAST_S - 1e-3 or not last.groups_a[:, 1].max() >= OFF_A:
            return found
        for number, earlier in enumerate(found):
            if earlier.is_like(last):
                found[number] += last
                return found
        return [*found, last]
