"""What to do about a verdict, for someone who is no expert: usual causes, not findings."""

from typing import Final

from ..verdict import Margin, Verdict
from .summary import conclusion

_THIN_MARGIN_PERCENT: Final = 10.0
_FIRST_HIGH_ORDER: Final = 15
_CAUTIONED: Final = "Settle each point above before you rely on this result."
_CURES: Final = {
    "odd": "Low odd orders usually come from a rectifier that charges a capacitor. A choke at the "
    "input, or power-factor correction, lowers them.",
    "even": "Even orders mean that the two half cycles differ. Look for half-wave control or a "
    "faulty diode.",
    "high": "High orders come from steep edges in the current, as of phase control or at a power-"
    "factor corrector's zero crossing. More inductance at the input softens them.",
    "waveform": "The current flows too briefly, or too late in the half cycle. A valley-fill "
    "circuit or power-factor correction widens it.",
    "inrush": "The voltage drops too far at a start. A soft start, or an inrush limiter, helps.",
    "dc": "One step of load is too large. Switch it in stages, over a second apart.",
    "flicker": "The load changes too often for its size. Switch less, less often, or ramp it.",
}
_BY_QUANTITY: Final = {
    "dmax": "inrush",
    "tmax": "inrush",
    "dc": "dc",
    "pst": "flicker",
    "plt": "flicker",
}


def advise(record: Verdict) -> list[str]:
    if record.verdict == "invalid":
        return ["This says nothing about the product. Mend what the reasons name, and test again."]
    if record.verdict == "exempt":
        keep = "Keep the report, with the evidence for the product's rating."
        return [_CAUTIONED if record.cautions else keep]
    found = [conclusion(record)]
    if record.verdict == "fail":
        found += [_CURES[kind] for kind in dict.fromkeys(map(_kind, record.failures))]
        if record.standard == "iec61000-3-3":
            found.append("Or test to IEC 61000-3-11, which finds the supplies that it may use.")
    elif record.cautions or record.class_note:
        found.append(_CAUTIONED)
    elif record.conditional or (
        record.worst and record.worst.margin_percent < _THIN_MARGIN_PERCENT
    ):
        found.append("The margin is thin. Test again, and another sample, before relying on it.")
    else:
        found.append("Keep the report. A second test, compared with this, shows that it repeats.")
    return [*filter(None, found)]


def _kind(failure: Margin) -> str:
    if failure.rule == "waveform":
        return "waveform"
    if (order := failure.order) is None:
        return _BY_QUANTITY.get(failure.quantity, "odd")
    return "even" if order % 2 == 0 else "high" if order >= _FIRST_HIGH_ORDER else "odd"
