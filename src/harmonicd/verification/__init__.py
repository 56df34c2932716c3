"""The conformance checks behind `harmonicd verify`."""

from collections.abc import Callable, Iterator
from typing import Final

from . import accuracy, processing, synchronisation
from .finding import Finding
from .presentation import HEADINGS, SCOPE, html, markdown, record, row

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
    )
}

__all__ = ["CHECKS", "HEADINGS", "SCOPE", "Finding", "html", "markdown", "record", "row"]
