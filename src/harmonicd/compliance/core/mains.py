"""The nominal voltages and frequency of the system that the equipment is tested on."""

import math
from typing import Final, NamedTuple

_DEFAULT_V: Final = 230.0
# The customary names of these systems are not exactly √3 apart.
_LINE_V: Final = {
    115.0: 200.0,
    120.0: 208.0,
    220.0: 380.0,
    230.0: 400.0,
    240.0: 415.0,
    277.0: 480.0,
}
_PHASE_V: Final = {line_v: phase_v for phase_v, line_v in _LINE_V.items()}


class Mains(NamedTuple):
    phase_v: float
    line_v: float
    three_phase: bool
    measured_v: float
    """`phase_v` or `line_v`: whichever the voltage channels measure."""


def _mains(given_v: float, between_lines: bool, three_phase: bool, three_wire: bool) -> Mains:
    phase_v, line_v = given_v, _LINE_V.get(given_v, given_v * math.sqrt(3))
    if between_lines and three_phase:
        phase_v, line_v = _PHASE_V.get(given_v, given_v / math.sqrt(3)), given_v
    return Mains(phase_v, line_v, three_phase, line_v if three_wire else phase_v)


def is_between_lines(given_v: float) -> bool:
    """Whether a nominal voltage must be one between lines. Only the rare 690 V system has such a
    voltage to neutral."""
    return given_v in _PHASE_V or given_v > 350


def rated_mains(nominal_v: float | None, three_phase: bool, three_wire: bool) -> Mains:
    """From the user's nominal voltage alone."""
    given_v = nominal_v or _DEFAULT_V
    return _mains(given_v, is_between_lines(given_v), three_phase, three_wire)


def find_mains(given_v: float | None, measured_v: float, currents: int, three_wire: bool) -> Mains:
    """On three phases the user may give the voltage to neutral or that between lines."""
    to_neutral_v = measured_v / (math.sqrt(3) if three_wire else 1)
    # If no voltage was measured, assume what a rating plate gives: the voltage between lines.
    # Assume that for 400 V on three channels too, since a 690 V system is rare.
    between_lines = given_v is not None and (
        not to_neutral_v > given_v / 3**0.25 or (is_between_lines(given_v) and not three_wire)
    )
    three_phase = three_wire or currents == 3
    return _mains(given_v or _DEFAULT_V, between_lines, three_phase, three_wire)
