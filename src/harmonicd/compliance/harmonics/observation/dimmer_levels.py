"""The settings of a lamp's dimmer, told apart by the power that each draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from harmonicd.common.formatting import amperes, duration, rounded

from ...core.limits_file import Floats
from ...core.verdict_sections import Angles
from ...equipment.channels import OFF_A
from .readings import Rows

_SAME: Final = 1.03
# From one window to the next, a greater change is the turning of the dimmer itself.
_NEAR: Final = 1.12
_LEAST_S: Final = 3.0 - 1e-3


class Crest(NamedTuple):
    """The angles of a cycle, by current."""

    peak_a: float
    time_s: float
    angles: dict[str, Angles]


@dataclass(frozen=True)
class DimmerLevel:
    """Sums over its windows. They are of the plain groups, which hold nothing of the one before."""

    start_s: float
    duration_s: float
    windows: int
    power_sum_w: float
    group_sums_a: Floats
    """(phases, 41)."""
    crest: Crest | None
    """The highest of those that were looked at."""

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
        unknown = math.isnan(self.power_sum_w)
        level = amperes(self.level) if unknown else f"{rounded(self.level, 3)} W"
        return f"{level} from {duration(self.start_s)}"

    def __add__(self, other: "DimmerLevel") -> "DimmerLevel":
        crests = filter(None, (self.crest, other.crest))
        return DimmerLevel(
            min(self.start_s, other.start_s),
            self.duration_s + other.duration_s,
            self.windows + other.windows,
            self.power_sum_w + other.power_sum_w,
            self.group_sums_a + other.group_sums_a,
            max(crests, key=lambda crest: crest.peak_a, default=None),
        )


class LevelFinder:
    """A setting is a power within 3 % that is drawn for 3 s in all. Where the power wavers or
    fades, neighbouring levels are taken together until they have lasted that long."""

    def __init__(self) -> None:
        self._by_level: Final[dict[int, DimmerLevel]] = {}
        self._last_level = math.nan

    def add(self, rows: Rows, crests: Sequence[Crest | None]) -> None:
        for row, crest in zip(rows, crests, strict=True):
            times_s = float(row["time_s"]), float(row["duration_s"])
            power_w = float(np.abs(row["plain_w"]).sum())
            one = DimmerLevel(*times_s, 1, power_w, row["plain_a"].copy(), crest)
            level, last, self._last_level = one.level, self._last_level, one.level
            turning = level > last * _NEAR or last > level * _NEAR
            if level > 0 and one.groups_a[:, 1].max() >= OFF_A and not turning:
                step = math.floor(math.log(level, _SAME))
                self._by_level[step] = self._by_level[step] + one if step in self._by_level else one

    def steady(self) -> list[DimmerLevel]:
        """In order of time. A lamp that is off has none."""
        found: list[DimmerLevel] = []
        below = 0.0
        for _, own in sorted(self._by_level.items()):
            short = found and found[-1].duration_s < _LEAST_S and own.level < below * _NEAR
            if short or (found and own.level < found[-1].level * _SAME):
                found[-1] += own
            else:
                found.append(own)
            below = own.level
        return sorted((s for s in found if s.duration_s >= _LEAST_S), key=lambda s: s.start_s)
