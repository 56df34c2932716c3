"""The ITIC curve, as (seconds, percent). No event here is so short as to need it before 1 ms."""

from typing import Final

UPPER: Final = ((1e-3, 200), (3e-3, 140), (3e-3, 120), (0.5, 120), (0.5, 110), (1e5, 110))
LOWER: Final = ((0.02, 0), (0.02, 70), (0.5, 70), (0.5, 80), (10, 80), (10, 90), (1e5, 90))
