"""Filter delays of single modules, from NI's documents, since the driver does not report them."""

import re
from typing import Final, NamedTuple

# The digital filter of the delta-sigma C Series modules. Older data sheets print 38.4.
_FILTER_SAMPLES: Final = 40 + 5 / 512


class ModuleDelay(NamedTuple):
    analogue_s: float
    origin: str

    def at(self, sample_rate_hz: float) -> float:
        return _FILTER_SAMPLES / sample_rate_hz + self.analogue_s


DELAYS: Final = {
    "9237": ModuleDelay(4.5e-6, "from NI"),
    "9239": ModuleDelay(3.3e-6, "from one source"),
    "9242": ModuleDelay(1.5e-6, "recalled"),
    "9244": ModuleDelay(1.5e-6, "recalled"),
    "9225": ModuleDelay(3.6e-6, "recalled"),
    "9227": ModuleDelay(2.9e-6, "recalled"),
    "9246": ModuleDelay(5e-6, "estimated"),
    "9247": ModuleDelay(5e-6, "estimated"),
}


def model_number(product: str | None) -> str:
    """The model number in a product name: "9239" for "NI 9239 (BNC)"."""
    match = re.search(r"(?<!\d)\d{4}(?!\d)", product or "")
    return match[0] if match else ""
