"""Which shift of a stream's bytes, if any, makes its columns what they were before a break."""

from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from .frames import Floats
from .likeness import Signature, going_on

# Balanced phases differ by less than this, and so does a supply from one moment to the next.
NEAR: Final = 0.05
SAME: Final = 0.02
# One shift fits clearly better if the other is this many times further off, and beyond a floor.
# That of the whole is the angle between two frames of mains at 150 kS/s.
_CLEARLY, _LEVEL_FLOOR, _WHOLE_FLOOR = 4.0, 0.01, 0.002
# Rotating balanced phases moves one of them by a frame, which is up to 11° from 1.6 kS/s on.
_RELATION_WEIGHT: Final = 0.25
_FAR_RAD: Final = 0.2  # A load hardly changes its angle by more, to just what a shift would give.


@dataclass(frozen=True)
class ShiftFit:
    """How far the columns are from what they were, if a frame begins at one byte."""

    rows: Floats
    """The channels' columns over a span, thinned."""
    signature: Signature
    levels: Floats
    """By channel."""
    anchors: float
    """The worst of `levels` among the channels that are expected to be steady: the voltages."""
    relations: float
    is_rotation: bool
    """It takes each voltage's column to that of another voltage."""

    @property
    def whole(self) -> float:
        return max(float(self.levels.max()), self.relations)

    @property
    def fits_roughly(self) -> bool:
        return max(float(self.levels.max()), _RELATION_WEIGHT * self.relations) < NEAR

    def has_better_levels(self, other: "ShiftFit") -> bool:
        """The loads may have changed too, but more of the channels must be as they were."""
        more = np.count_nonzero(self.levels < SAME) > np.count_nonzero(other.levels < SAME)
        return bool(more) and other.anchors > max(_CLEARLY * self.anchors, _LEVEL_FLOOR)

    def has_better_angles(self, other: "ShiftFit") -> bool:
        return other.relations > max(_CLEARLY * self.relations, _WHOLE_FLOOR)

    def is_closer(self, other: "ShiftFit") -> bool:
        """For a supply that has changed too, so that no level is as it was."""
        if self.is_rotation or self.relations > SAME or not self.has_better_angles(other):
            return False
        most = 2.0 if other.relations > _FAR_RAD else 0.5
        return bool(self.levels.mean() < most * other.levels.mean())

    def is_better(self, other: "ShiftFit") -> bool:
        return self.whole < NEAR and other.whole > max(_CLEARLY * self.whole, _WHOLE_FLOOR)


class Suspicion(NamedTuple):
    shifts: list[int]
    """Those, in bytes, that may be the true one. Empty if the columns are in place."""
    is_shown: bool = False
    """The one shift fits clearly better than any other."""
    is_alone: bool = False
    """And no other fits even roughly."""


def suspect(
    fits: list[ShiftFit], anchors: list[int], before: Floats | None, may_rotate: bool
) -> Suspicion:
    """`fits` are by shift. `before` has the samples up to them, if no pause lay between.

    Without `may_rotate`, only the voltages' levels can show that the phases have changed places:
    during a pause, the load may have moved from one phase to the next.
    """
    unshifted = fits[0]
    rivals = {
        shift: fit
        for shift, fit in enumerate(fits)
        if shift and (fit.anchors < NEAR or fit.is_closer(unshifted))
        # A dip can exchange two columns' levels, but only a shift moves one by a frame.
        if not (unshifted.relations < SAME and unshifted.has_better_angles(fit))
    }

    def continued(fit: ShiftFit) -> np.ndarray:
        if before is None:
            return np.zeros(len(anchors), bool)
        span = fit.rows.shape[1] - 1
        # The first frame may hold the break itself.
        rows = np.hstack([before, fit.rows])[anchors]
        rows[:, before.shape[1]] = (rows[:, before.shape[1] - 1] + rows[:, before.shape[1] + 1]) / 2
        return going_on(rows, span)

    if rivals and (continued(unshifted) & (unshifted.levels[anchors] < SAME)).any():
        # A shift changes every column, unless it loses just the time between two phases.
        rivals = {
            shift: fit
            for shift, fit in rivals.items()
            if fit.is_better(unshifted) and not fit.is_rotation
        }
    by_levels = [
        shift
        for shift, fit in rivals.items()
        if fit.has_better_levels(unshifted) or fit.is_closer(unshifted)
    ]
    wholly = [
        shift
        for shift, fit in rivals.items()
        if fit.is_better(unshifted) and (may_rotate or shift in by_levels or not fit.is_rotation)
    ]
    if found := wholly or by_levels:
        best = min(found, key=lambda shift: fits[shift].whole)
        others = [fit for shift, fit in enumerate(fits) if shift != best]
        shown = len(found) == 1 or all(map(fits[best].is_better, others))
        alone = bool(wholly) and not any(fit.fits_roughly for fit in others)
        return Suspicion([best] if shown else found, shown, shown and alone)
    # On phases that are all alike, a shift looks like a jump of a third of a cycle.
    jumped = (shift for shift, fit in rivals.items() if not unshifted.is_better(fit))
    return Suspicion(
        [shift for shift in jumped if fits[shift].whole < NEAR and continued(fits[shift]).all()]
    )
