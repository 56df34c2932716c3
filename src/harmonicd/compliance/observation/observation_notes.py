"""What the course of a test means for its verdict: reasons that void it, and notes."""

from typing import Final

import numpy as np

from harmonicd.common.formatting import MARKING_1991

from ..formatting import impedance, period
from ..options import SHORTEST_S, Options
from ..verdict import SupplyResult
from .observer import Observer
from .statistics import Tally
from .supply import Requirement
from .switching import SLACK_S
from .validity import probe_faults, three_wire_faults
from .waveform import BAND_HZ

# Whole windows miss up to one window's time at each end, and the first needs samples before it.
_EDGES_S: Final = 0.5
WAIVED: Final = "The supply check was waived: this is a pre-compliance result."
NO_CURRENT: Final = (
    "There was no current: the equipment was off or in stand-by, or the probe is not "
    "connected or scaled. For a load under 5 mA or 1 W, give a lower --off-current."
)
_IMPEDANCE: Final = (
    "Behind an impedance, such as that of a flicker test, the equipment's own current does this: "
    "bypass it for harmonics. "
)
_IDLE: Final = (
    "If the equipment's own current does this, start the test before you switch it on, so that "
    "the source is seen at no load. "
)
_NEEDS: Final = {
    "short-cyclic": "10 cycles of the equipment",
    "long-cyclic": "the whole programme, and at least 2.5 min",
    "full-programme": "the whole programme",
}


def data_faults(observer: Observer, tally: Tally) -> dict[str, list[str]]:
    """By subject, the reasons for an invalid test that no further window can mend."""
    signal = observer.faults.reasons()
    if observer.lacking_orders:
        signal.append(observer.lacking_orders)
    if not tally.windows:
        return {"Signal": signal}
    if not observer.lacking_orders and np.isnan(tally["group_a"].mean[:, 1:]).any():
        signal.append("Some harmonics of the current have no value.")
    dead, reversed_ = probe_faults(observer.running)
    wiring = dead + three_wire_faults(observer.running)
    return {"Signal": signal, "Wiring": wiring, "Polarity": reversed_}


def edge_time_s(observer: Observer, options: Options, recorded_s: float) -> float:
    """The time of a recording, after the skip, into which no whole window fitted."""
    if observer.complete:
        return 0.0
    covered_s = observer.observed_s + observer.off_s + observer.starting_s
    return min(max(recorded_s - options.skip_s - covered_s, 0.0), _EDGES_S)


def shortfall(observer: Observer, options: Options, edges_s: float) -> list[str]:
    """Why the observation, now that it is over, was not enough, even with `edges_s` added."""
    observed_s, switching = observer.observed_s, observer.switching
    if observer.locked is None:
        return ["No window was fit to use: there was no lock on the mains, or it was all flagged."]
    if not observed_s and observer.off_s and not observer.starting_s:
        return [NO_CURRENT]
    short = f"The observation of {period(observed_s)} is too short"
    left_out = [f"the first {options.skip_s:g} s were skipped"] * (options.skip_s > 0)
    if switched_s := observer.off_s + observer.starting_s:
        left_out.append(f"{period(switched_s)} were left out with the equipment off or starting")
    why = f" ({', and '.join(left_out)})." if left_out else "."
    length_s = observed_s + edges_s + SLACK_S
    if length_s < SHORTEST_S:
        return [f"{short}: it takes at least 10 s{why}"]
    if options.duration_s and length_s < options.duration_s:
        return [f"{short}: --duration asks for {options.duration_s:g} s{why}"]
    if length_s < options.needed_s:
        return [f"{short}: it takes {_NEEDS[options.observation]}, {period(options.needed_s)}{why}"]
    if (switching.counted_starts == 1 and not switching.steady_s) or not observer.ran:
        return [
            "The equipment's run was too short: it takes 10 s of observation after the skipped "
            "time, and after the 10 s that follow switching on."
        ]
    return []


def supply_faults(supply: SupplyResult, rules: Requirement | None = None) -> list[str]:
    """`rules` are those of a harmonic test, whose equipment draws current during the check."""
    if supply.waived or not supply.reasons:
        return []
    state = "is out of tolerance" if supply.verdict == "fail" else "could not be checked"
    failed = {check.check for check in supply.checks if check.verdict == "fail"}
    hint = ""
    if rules and failed & {"voltage", "harmonic"}:
        if not rules.at_no_load:
            hint = _IMPEDANCE
        elif supply.harmonics_from != "idle":
            hint = _IDLE
    return [
        f"The supply {state}: {'; '.join(supply.reasons)}. "
        + ("Check --nominal-voltage and the voltage's scale. " * ("voltage" in failed))
        + hint
        + "For a pre-compliance check, --waive-supply accepts that."
    ]


def source_remarks(supply: SupplyResult) -> tuple[list[str], list[str]]:
    """The cautions and the notes on a source that was judged as at no load."""
    if supply.impedance_ohm is None:
        return [], []
    fitted = f"{impedance(supply.impedance_ohm)} in each line"
    if supply.harmonics_from == "fit":
        return [], [
            "The source's harmonics were judged without the drop that the equipment causes on an "
            f"impedance of {fitted}, which was fitted to them."
        ]
    cautions = [
        f"Under load the source had distortion that its impedance does not explain: {text}."
        for text in supply.under_load[:1]
    ]
    return cautions, ["The source's harmonics were judged while the equipment was idle."]


def remarks(observer: Observer, tally: Tally, angles_used: bool) -> list[str]:
    notes = []
    first, switching = observer.first, observer.switching
    if first.edition == "1.0":
        notes.append(f"{MARKING_1991}.")
    elif not first.grouping:
        notes.append("Grouping was switched off: the limits were applied to the harmonic lines.")
    if observer.bench.others:
        notes.append(
            f"Not judged: {', '.join(observer.bench.others)}. --channel chooses the currents."
        )
    if not tally.windows:
        return notes
    if tally is not observer.whole:
        notes.append(
            f"The limits were applied to the 2.5 min of highest THC, from {period(tally.start_s)} "
            f"to {period(tally.end_s)}, out of {period(observer.observed_s)}."
        )
    if observer.starting_s:
        notes.append(f"{period(observer.starting_s)} after switching on were left out.")
    if observer.off_s:
        notes.append(f"{period(observer.off_s)} with the equipment off were left out.")
    if switching.counted_starts:
        notes.append(
            f"The load is intermittent: {switching.counted_starts} of its starts were counted in "
            "full, as it ran for under 20 s or had started only shortly before."
        )
    if observer.faults.forgiven:
        notes.append(
            f"Flagged windows before the observation or during an inrush, which do not affect "
            f"it: {observer.faults.forgiven}."
        )
    if observer.unsettled:
        notes.append(
            "The observation began before the 1.5 s smoothing had settled, so its first values "
            "lean on the first window. A --skip of 10 s avoids that."
        )
    if angles_used and first.sample_rate_hz * 0.4 < BAND_HZ:
        notes.append(
            f"At {first.sample_rate_hz:g} S/s the waveform's angles rest on less than the 9 kHz "
            "that they may take in."
        )
    return notes
