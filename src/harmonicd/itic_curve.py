"""The ITIC curve, as (seconds, percent). It starts at 1 ms, since no measured event is shorter."""

from typing import Final

UPPER: Final = ((1e-3, 200), (3e-3, 140), (3e-3, 120), (0.5, 120), (0.5, 110), (1e5, 110))
LOWER: Final = ((0.02, 0), (0.02, 70), (0.5, 70), (0.5, 80), (10, 80), (10, 90), (1e5, 90))
