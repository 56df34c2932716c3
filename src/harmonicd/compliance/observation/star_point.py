"""On three wires there is no neutral, so each line's voltage is taken to the lines' mean."""

from typing import TypeVar

import numpy as np

_Voltage = TypeVar("_Voltage", complex, np.ndarray)


def to_star_point(first: _Voltage, second: _Voltage) -> list[_Voltage]:
    """From the voltages of two lines to the third: those of the two, and then of the third."""
    return [(2 * first - second) / 3, (2 * second - first) / 3, -(first + second) / 3]
