"""The list of all conformance checks, in the order of the report."""

from collections.abc import Callable, Iterator
from typing import Final

from . import accuracy, emission, flicker, power_quality, processing, supply_events, synchronisation
from .finding import Finding

CHECKS: Final[dict[str, Callable[[], Iterator[Finding]]]] = {
    check.__name__: check
    for check in (
        accuracy.class_one,
        accuracy.channel_phase,
        accuracy.lines,
        accuracy.aliasing,
        synchronisation.steady,
        synchronisation.interharmonics,
        synchronisation.ramps,
        synchronisation.relocking,
        synchronisation.continuity,
        synchronisation.drive,
        processing.smoothing,
        processing.annex_b,
        processing.annex_c,
        emission.controlled_loads,
        power_quality.frequency,
        power_quality.magnitude,
        power_quality.spectrum,
        power_quality.unbalance,
        supply_events.half_cycles,
        supply_events.dips_and_swells,
        supply_events.sliding_reference,
        supply_events.flagging,
        supply_events.rapid_changes,
        flicker.flickermeter,
        flicker.voltage_changes,
        flicker.fictitious_grid,
    )
}
