"""Where each quantity lies in one flat vector, so that all are smoothed or aggregated at once."""

from dataclasses import dataclass, field
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from harmonicd.quantities import BY_NAME, Scope, in_scope

from ..compiled import Floats
from ..setup import Setup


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
RATIOS: Final = [place for place, name in enumerate(SCALARS) if name.endswith("_percent")]
"""The distortion factors, which are over the fundamental."""
POWERS: Final = _places("phase")
ENERGY: Final = POWERS.index("active_wh")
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
        phases = [f"L{number + 1}" for number in range(len(setup.phases))]
        self.power_names: Final = [*phases, "total"] if phases and setup.wiring else phases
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
        ):
            self._parts.append((slice(size, size := size + int(np.prod(shape))), shape))
        self.size: Final = size
        self._unknown: Final = np.full(size, np.nan)

    def view(self, flat: NDArray[Any]) -> Quantities:
        return Quantities(flat, *[flat[part].reshape(shape) for part, shape in self._parts])

    def unknown(self) -> Quantities:
        return self.view(self._unknown.copy())

    def exponents(self) -> Floats:
        """For each element, the power whose mean over many windows is taken."""

        def of(*names: str) -> list[int]:
            return [BY_NAME[name].exponent if name in BY_NAME else 2 for name in names]

        out = self.unknown()
        out.system[:], out.scalars[:], out.power[:] = of(*SYSTEM), of(*SCALARS), of(*POWERS)
        out.series[:], out.bands[:] = np.array(of(*SERIES))[:, None], of("bands")
        out.unbalance[:] = of(*UNBALANCE)
        return out.flat
