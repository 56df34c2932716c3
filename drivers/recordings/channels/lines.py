"""What the names of a recording's channels say about a supply of three wires."""

import re
from collections.abc import Sequence
from typing import Final

from harmonicd.dsp.three_wires import LINES, spans_three_lines

from .names import phases_of_names, words

_ALPHABETS: Final = ("abc", "123", "rst", "uvw", "ryb")
# As in Uab, V_L1_L2, U12, Va-Vb, Vuv, V(a,b) and "L1-L2 voltage".
_LETTER: Final = "([abcrstuvwy123])"
_BETWEEN: Final = re.compile(
    rf"(?:^| )(?:[uvi]|volt(?:age)?|curr(?:ent)?) ?l?{_LETTER} ?(?:[uv] ?)??l?{_LETTER}(?: |$)"
    r"|(?:^| )l([123]) ?l([123])(?: |$)|(?:^| )([abc])([abc])(?: |$)"
)


def _ends(name: str) -> str:
    """The letters of the two lines in a name, or nothing."""
    match = _BETWEEN.search(" ".join(words(name)))
    ends = "".join(filter(None, match.groups())) if match else ""
    return ends if len(set(ends)) == 2 else ""


def voltage_connections(names: Sequence[str]) -> list[str]:
    """For each name "L1-L2" or the like, or "". They are read together: Uac alone is only AC."""
    ends = list(map(_ends, names))
    for letters in _ALPHABETS:
        found = [
            "-".join(LINES[letters.index(end)] for end in own) if {*own} <= {*letters} else ""
            for own in ends
        ]
        if spans_three_lines([each for each in found if each]):
            return found
    return [""] * len(names)


def current_connections(names: Sequence[str], voltage_names: Sequence[str]) -> list[str]:
    """For each name its line, or "". `voltage_names` are those of the voltages between lines."""
    # B is the third line after R and Y, of which two wattmeters' currents need not show both.
    colours = any("y" in _ends(name) for name in voltage_names)
    phases = phases_of_names([*names, *(("Ir", "Iy", "Ib") if colours else ())])
    found = [f"L{phase}" if f"L{phase}" in LINES else "" for phase in phases[: len(names)]]
    # Beside two voltages to L1 or to L2, I1 and I2 only count the wattmeters.
    voltages = voltage_connections(voltage_names)
    wattmeters = len(voltages) == 2 and {each[-2:] for each in voltages} in ({"L1"}, {"L2"})
    counted = [each for each in found if each] == ["L1", "L2"] and all(
        name.rstrip()[-1:] in ("1", "2") for name, line in zip(names, found, strict=True) if line
    )
    return [""] * len(names) if wattmeters and counted else found


def connections(voltages: Sequence[str], currents: Sequence[str]) -> list[str]:
    """Of the voltages and then the currents, by their names. All are "" unless on three wires."""
    between = voltage_connections(voltages[:3])
    count = [*between, ""].index("")
    # One current may as well be that of a load between two lines, and Iab surely is.
    if count < 2 or len(currents) == 1 or any(voltage_connections(currents)):
        return [""] * (len(voltages) + len(currents))
    lines = current_connections(currents[:3], voltages[:count])
    padded = ([*between[:count], *[""] * len(voltages)], [*lines, *[""] * len(currents)])
    return padded[0][: len(voltages)] + padded[1][: len(currents)]
