"""Extends a signal beyond its end by linear prediction."""

from typing import Final

import numpy as np

from ..compiled import Floats, kernel

ORDER: Final = 24  # Two for each tone that can be predicted.


@kernel
def predict_into(known: Floats, order: int, out: Floats) -> None:
    """Continue `known` into `out`, by Burg's method. Its lattice filter is always stable."""
    forward, backward = known.copy(), known.copy()
    reflections, state = np.zeros(order), np.zeros(order + 1)
    for m in range(order):
        ahead, behind = forward[m + 1 :], backward[: len(known) - m - 1]
        state[m] = backward[len(known) - m - 1]
        cross, power = 0.0, 1e-300
        for i in range(len(ahead)):
            # A parabolic weight removes the bias in a tone's frequency (Kaveh and Lippert, 1983).
            weight = (i + 1.0) * (len(ahead) - i)
            cross += weight * ahead[i] * behind[i]
            power += weight * (ahead[i] ** 2 + behind[i] ** 2)
        k = reflections[m] = -2 * cross / power
        for i in range(len(ahead)):
            ahead[i], behind[i] = ahead[i] + k * behind[i], behind[i] + k * ahead[i]
    for n in range(len(out)):
        value = 0.0
        for m in range(order - 1, -1, -1):
            value -= reflections[m] * state[m]
            state[m + 1] = state[m] + reflections[m] * value
        out[n] = state[0] = value


def predict(known: Floats, count: int) -> Floats:
    """The next values, from up to `ORDER` of the last. They are 0 if a known one is not finite."""
    out = np.empty(count)
    predict_into(known.copy(), min(ORDER, (len(known) + 1) // 2), out)
    return np.nan_to_num(out, posinf=0.0, neginf=0.0)
