"""The voltages under test, and the impedance that they lie behind."""

from dataclasses import dataclass
from itertools import cycle
from typing import Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.diagnostics import Setting
from harmonicd.dsp.three_wires import ThreeWires, line_weights
from harmonicd.errors import require

from ..core.mains import Mains, rated_mains
from ..core.options import MAX_PHASES
from .options import FlickerOptions

# IEC TR 60725: on one phase a line and the neutral add up.
_LINE_OHM, _NEUTRAL_OHM = 0.24 + 0.15j, 0.16 + 0.10j
_NEUTRAL_SHARE: Final = abs(_NEUTRAL_OHM / _LINE_OHM)


@dataclass(frozen=True)
class Circuit:
    phases: dict[str, str | None]
    """The voltages that are judged, each with its current."""
    mains: Mains
    wires: ThreeWires | None
    """Of a supply without a neutral."""
    reference_ohm: complex
    """Of the whole loop on one phase, and of each line on more. So is `test_ohm`."""
    test_ohm: complex
    single: bool

    @property
    def scale(self) -> float:
        return abs(self.reference_ohm / self.test_ohm)

    def drops_ohm(self, names: list[str]) -> tuple[list[str], list[str], NDArray[np.complex128]]:
        """The measured voltages, the currents, and what each current takes from each voltage."""
        if self.wires:
            voltages, currents = self.wires.voltages, self.wires.currents
            between = np.array([line_weights(each) for each in voltages.values()])
            shares = between @ self.wires.line_currents[:, [names.index(i) for i in currents]]
            return list(voltages), list(currents), np.asarray(self.test_ohm * shares, complex)
        pairs = {u: i for u, i in self.phases.items() if i}
        shares = np.eye(len(pairs)) + (0.0 if self.single else _NEUTRAL_SHARE)
        return list(pairs), list(pairs.values()), np.asarray(self.test_ohm * shares, complex)


def find_circuit(
    units: dict[str, str], wires: ThreeWires | None, options: FlickerOptions
) -> Circuit:
    """`units` are those of the run's channels, by name."""
    voltages, currents = ([name for name in units if units[name] == unit] for unit in "VA")
    pairs: dict[str, str | None] = dict.fromkeys(voltages[:MAX_PHASES])
    paired = dict(zip(voltages, currents, strict=False))
    for name in options.channels:
        require(
            name in paired.values(),
            Setting("channels"),
            f" {name!r} is no current with a voltage; those are "
            f"{', '.join(paired.values()) or 'none'}",
        )
    if options.channels:
        pairs = {u: i for u, i in paired.items() if i in options.channels}
    else:
        pairs |= {u: paired[u] for u in pairs if u in paired}
    if options.simulate_impedance:
        pairs = {u: i for u, i in pairs.items() if i}
    three_wire = wires is not None
    if wires and not options.channels:
        # Whatever the currents, every voltage between lines has a drop.
        names = list(wires.voltages)
        names += [wires.third_voltage()[0]] if len(names) == 2 else []
        pairs = dict.fromkeys(names) | dict(zip(names, cycle(wires.currents), strict=False))
    single = not three_wire and (len([*filter(None, pairs.values())]) or len(pairs)) == 1
    reference_ohm = _LINE_OHM + _NEUTRAL_OHM * single
    given = options.test_impedance_ohm
    mains = rated_mains(
        options.nominal_voltage_v, three_wire or len(pairs) == MAX_PHASES, three_wire
    )
    test_ohm = complex(*given) if given else reference_ohm
    return Circuit(pairs, mains, wires, reference_ohm, test_ohm, single)
