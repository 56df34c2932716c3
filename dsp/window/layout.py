"""Where each quantity lies in one flat vector, so that all are smoothed or aggregated at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.quantities import BY_NAME, Quantity, Scope, in_scope

from ..compiled import Floats
from ..setup import Setup
from .power import find_legs


def _places(scope: Scope, fixed: str = "") -> tuple[str, ...]:
    """Kernels fill the `fixed` ones in runs, and programs know their places. The rest follow."""
    return tuple(dict.fromkeys([*fixed.split(), *(q.name for q in in_scope(scope))]))


SYSTEM: Final = _places("system", "frequency_hz")
SERIES: Final = _places(
    "order", "harmonic group subgroup interharmonic_subgroup interharmonic_group phase_deg"
)
HARMONIC, GROUP, SUBGROUP, CENTRED_SUBGROUP, INTERHARMONIC_GROUP, PHASE = range(6)
# The two contents are not published. They are smoothed, so that TH&IHD can be formed after that.
SCALARS: Final = _places(
    "channel",
    "rms dc peak crest_factor low_content high_content thd_percent thdg_percent thds_percent "
    "pwhd_percent pwhdg_percent pwhds_percent thc_a pohc_a pwhc_a "
    "thihd_lf_percent thihd_hf_percent thihd_percent",
)
RMS, DC, PEAK, CREST, LOW_CONTENT, HIGH_CONTENT = range(6)
THD, PWHD, THC, THIHD = range(6, 18, 3)
AC_RMS: Final = SCALARS.index("ac_rms")
RATIOS: Final = [place for place, name in enumerate(SCALARS) if name.endswith("_percent")]
"""The distortion factors, which are over the fundamental."""
POWERS: Final = _places(
    "phase", "active_w apparent_va reactive_var power_factor displacement_factor"
)
UNBALANCE: Final = _places("unbalance")

# THC and TH&IHD run to this order whatever is published.
TOP_EMISSION_ORDER: Final = 40


@dataclass(frozen=True)
class Quantities:
    """Views of `flat`. NaN is unknown."""

    flat: Floats
    series: Floats
    """(channels, SERIES, orders)"""
    bands: Floats
    """(channels, bands)"""
    scalars: Floats
    """(channels, SCALARS)"""
    power: Floats
    """(phases and total, POWERS)"""
    unbalance: Floats = field(default_factory=lambda: np.empty((0, len(UNBALANCE))))
    """(voltage and current, UNBALANCE)"""
    rms_pairs: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """(legs, voltage and current)"""

    @property
    def system(self) -> Floats:
        """(SYSTEM,)"""
        return self.flat[: len(SYSTEM)]


class Layout:
    """The sizes that a set-up gives to `Quantities`."""

    def __init__(self, setup: Setup) -> None:
        analysis, channels = setup.analysis, len(setup.channels)
        first, last = (100, 19900) if analysis.mode == "drive" else (2100, 8900)
        self.band_centres_hz: Final = np.arange(first, last + 1, 200.0)
        legs, rows = find_legs(setup)
        self.power_names: Final = list(rows)
        self.power_legs: Final = list(rows.values())
        """For each row of power, its part of `rms_pairs`."""
        orders = 1 + max(
            analysis.max_order,
            analysis.distortion_max_order,
            analysis.pwhd_max_order,
            TOP_EMISSION_ORDER,
        )
        self._parts: Final[list[tuple[slice, tuple[int, ...]]]] = []
        size = len(SYSTEM)
        for shape in (
            (channels, len(SERIES), orders),
            (channels, len(self.band_centres_hz)),
            (channels, len(SCALARS)),
            (len(self.power_names), len(POWERS)),
            (2, len(UNBALANCE)),
            (len(legs), 2),
        ):
            self._parts.append((slice(size, size := size + int(np.prod(shape))), shape))
        self.size: Final = size
        self._unknown: Final = np.full(size, np.nan)

    def view(self, flat: NDArray[Any]) -> Quantities:
        return Quantities(flat, *[flat[part].reshape(shape) for part, shape in self._parts])

    def unknown(self) -> Quantities:
        return self.view(self._unknown.copy())

    def forget_system(self, values: Quantities) -> None:
        """The total and the unbalance of what are no three phases would mean nothing."""
        values.unbalance[:] = np.nan
        if len(self.power_names) > 2 and self.power_names[-1] == "total":
            values.power[-1] = np.nan

    def of_each(self, rule: Callable[[Quantity], float]) -> Floats:
        """For each element, what the rule makes of its quantity."""

        def of(*names: str) -> list[float]:
            # What is not published is taken as a line is.
            return [rule(BY_NAME.get(name, BY_NAME["harmonic"])) for name in names]

        out = self.unknown()
        out.system[:], out.scalars[:], out.power[:] = of(*SYSTEM), of(*SCALARS), of(*POWERS)
        out.series[:], out.bands[:] = np.array(of(*SERIES))[:, None], of("bands")
        out.unbalance[:], out.rms_pairs[:] = of(*UNBALANCE), of("rms")
        return out.flat
