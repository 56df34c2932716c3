"""A supply without a neutral: all three lines' voltages and currents, from those measured.

A *connection* says where a channel is: "L1-L3" for a voltage between two lines, "L1" for a current.
"""

from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

LINES: Final = ("L1", "L2", "L3")
VOLTAGE_COUNTS: Final = {"3p3w": 2, "3v3a": 3}
"""The wirings of three wires, each with the number of voltages that it measures."""


def spans_three_lines(voltages: Sequence[str]) -> bool:
    """Whether these connections are two or three different voltages between lines."""
    pairs = {frozenset(voltage.split("-")) for voltage in voltages}
    between = all(len(pair) == 2 and pair <= {*LINES} for pair in pairs)
    return between and len(pairs) == len(voltages) >= 2


def shared_line(voltages: Sequence[str]) -> str:
    """The line that the first two of these voltages have in common."""
    return next(line for line in LINES if line in voltages[0] and line in voltages[1])


def usual_voltages(wiring: str, common_line: int | None) -> list[str]:
    """The voltages' connections by default."""
    if wiring == "3v3a":
        return ["L1-L2", "L2-L3", "L3-L1"]
    common = LINES[(common_line or 3) - 1]
    return [f"{line}-{common}" for line in LINES if line != common]


def usual_currents(voltages: Sequence[str]) -> list[str]:
    """The currents' lines by default: each wattmeter's line, and then the common line."""
    if len(voltages) == 3:
        return list(LINES)
    common = shared_line(voltages)
    return [*(voltage.replace(common, "").strip("-") for voltage in voltages), common]


class ThreeWires:
    """Weights that give L1, L2 and L3 (the rows) from the channels in `names` (the columns)."""

    def __init__(self, connections: Mapping[str, str], names: Sequence[str]) -> None:
        self.voltages: Final = {name: at for name, at in connections.items() if "-" in at}
        self.currents: Final = {name: at for name, at in connections.items() if "-" not in at}
        columns = [names.index(name) for name in self.voltages]
        differences = np.array([line_weights(at) for at in self.voltages.values()])
        self.star: Final = np.zeros((3, len(names)))
        """Gives the voltages to the star point, which is the mean of the three lines."""
        self.star[:, columns] = np.linalg.pinv(differences)
        self.star[np.abs(self.star) < 1e-9] = 0
        self.line_currents: Final = self._currents(names)
        self._names: Final = names

    def between(self, connection: str) -> NDArray[np.float64]:
        """The weights of the channels that give this voltage between two lines."""
        return np.round(line_weights(connection) @ self.star, 12)

    def third_voltage(self) -> tuple[str, str]:
        """The name, as `U1-U2`, and the connection of the voltage that two wattmeters lack."""
        connection = "{}-{}".format(*usual_currents(list(self.voltages.values())))
        same_sign = abs(self.between(connection).sum()) > 1
        name = ("+" if same_sign else "-").join(self.voltages)
        return f"({name})" if name in self._names else name, connection

    def _currents(self, names: Sequence[str]) -> NDArray[np.float64]:
        """The current of an unmeasured line is minus the sum of the other two."""
        measured = dict(self.currents)
        if len(self.voltages) == 2 and len(measured) == 3:
            # Ignore the third probe, so that the total power is the sum of the two wattmeters.
            common = shared_line(list(self.voltages.values()))
            measured = {name: line for name, line in measured.items() if line != common}
        weights = np.zeros((3, len(names)))
        for name, line in measured.items():
            weights[LINES.index(line), names.index(name)] = 1
        weights[~weights.any(axis=1)] = -weights.sum(axis=0)
        return weights


def line_weights(connection: str) -> NDArray[np.float64]:
    """The weights of L1, L2 and L3 in this voltage between two lines."""
    plus, minus = (np.eye(3)[LINES.index(line)] for line in connection.split("-"))
    return np.asarray(plus - minus)
