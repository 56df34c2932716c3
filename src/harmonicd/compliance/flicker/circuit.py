"""The voltages under test, and the impedance that they lie behind."""

from dataclasses import dataclass
from typing import Final

from harmonicd.errors import require

from ..observation.mains import Mains, rated_mains
from ..options import MAX_PHASES, Options

# IEC TR 60725: on one phase a line and the neutral add up.
_LINE_OHM, _NEUTRAL_OHM = 0.24 + 0.15j, 0.16 + 0.10j
_NEUTRAL_SHARE: Final = abs(_NEUTRAL_OHM / _LINE_OHM)


@dataclass(frozen=True)
class Circuit:
    phases: dict[str, str | None]
    """The voltages that are judged, each with its current."""
    mains: Mains
    three_wire: bool
    reference_ohm: complex
    """Of the whole loop on one phase, and of each line on more. So is `test_ohm`."""
    test_ohm: complex
    single: bool

    @property
    def scale(self) -> float:
        return abs(self.reference_ohm / self.test_ohm)

    @property
    def line_and_return_ohm(self) -> tuple[complex, complex]:
        """On three wires the currents return through the line that both voltages have in common."""
        share = 0.0 if self.single else 1.0 if self.three_wire else _NEUTRAL_SHARE
        return self.test_ohm, self.test_ohm * share


def find_circuit(units: dict[str, str], wiring: str | None, options: Options) -> Circuit:
    """`units` are those of the run's channels, by name."""
    voltages, currents = ([name for name in units if units[name] == unit] for unit in "VA")
    pairs: dict[str, str | None] = dict.fromkeys(voltages[:MAX_PHASES])
    paired = dict(zip(voltages, currents, strict=False))
    for name in options.channels:
        require(
            name in paired.values(),
            f"--channel {name!r} is no current with a voltage; those are "
            f"{', '.join(paired.values()) or 'none'}",
        )
    if options.channels:
        pairs = {u: i for u, i in paired.items() if i in options.channels}
    else:
        pairs |= {u: paired[u] for u in pairs if u in paired}
    if options.simulate_impedance:
        pairs = {u: i for u, i in pairs.items() if i}
    three_wire = wiring == "3p3w"
    single = not three_wire and (len([*filter(None, pairs.values())]) or len(pairs)) == 1
    reference_ohm = _LINE_OHM + _NEUTRAL_OHM * single
    given = options.test_impedance_ohm
    mains = rated_mains(options, three_wire or len(pairs) == MAX_PHASES, three_wire)
    test_ohm = complex(*given) if given else reference_ohm
    return Circuit(pairs, mains, three_wire, reference_ohm, test_ohm, single)
