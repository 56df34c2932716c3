"""Distinguishes a clipped channel from one that its writer scaled to just touch full scale."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from ..table import Floats

# Beside a natural crest that rounds to three equal values, a parabola falls by less than this.
_CREST_STEPS: Final = 6
# At a low rate a clipped top is only two samples wide, so it shows in the share of samples at the
# limit. The share is taken over a short span, so that the rest of a long block cannot dilute it.
_CROWDED_SHARE, _SPAN = 0.1, 2048


def keep_crests_in_range(values: Floats, clip: tuple[float, float], step: float) -> None:
    """Move samples that only touch a limit inside it, by a millionth of the quantisation step.

    Exporters often scale a channel so that its largest sample is full scale. That is not an
    overload. A flat top with steep sides is one, and so is a value beyond the limit: these stay.
    """
    for limit, inward in (clip[0], 1), (clip[1], -1):
        at_limit = values == limit
        if not at_limit.any():
            continue
        flat = at_limit[:-2] & at_limit[1:-1] & at_limit[2:]
        steep = np.abs(np.diff(values)) > _CREST_STEPS * step
        clipped = (flat[1:] & steep[:-2]).any() or (flat[:-1] & steep[2:]).any()
        if not clipped and not _is_crowded(at_limit):
            values[at_limit] += inward * max(1e-6 * step, 4 * abs(np.spacing(limit)))


def _is_crowded(at_limit: NDArray[np.bool_]) -> bool:
    places, span = np.flatnonzero(at_limit), min(_SPAN, len(at_limit))
    counts = places.searchsorted(places + span) - np.arange(len(places))
    return bool(counts.max() / span >= _CROWDED_SHARE)
