"""When a channel counts as dead, as shares of the strongest of its kind."""

from typing import Final

from .setup import Setup

WEAK: Final = 0.05
"""The usual threshold of an interruption (IEC 61000-4-30). A weak voltage is not waited for."""
FAINT: Final = 0.01
"""Hum and crosstalk on an open input lie below this; a small sync signal may lie above."""


def scales(setup: Setup, rows: list[int]) -> list[float]:
    """What to divide each level by: the nominal values, if all of these channels have one."""
    nominals = [setup.channels[row].nominal or 0.0 for row in rows]
    return nominals if all(nominals) else [1.0] * len(rows)
