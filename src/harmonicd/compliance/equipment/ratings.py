"""Compares a measured value with a declared or rated one."""

from typing import Final

from ..core.limits_file import ROUNDING

_DECLARED_TOLERANCE: Final = 0.1


def agrees(measured: float, declared: float) -> bool:
    return abs(measured - declared) <= _DECLARED_TOLERANCE * declared * ROUNDING


def exceeds(measured: float, declared: float) -> bool:
    """Whether the measured value is over 10 % higher. False if it is NaN."""
    return measured > declared and not agrees(measured, declared)
