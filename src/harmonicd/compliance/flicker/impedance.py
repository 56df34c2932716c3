"""Checks that the stated impedance is in the circuit, from the drops that the current causes."""

import cmath
import heapq
import math
from collections import defaultdict, deque
from typing import Final, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonicd.client import ChannelResult, Window
from harmonicd.common.formatting import duration, impedance
from harmonicd.diagnostics import Diagnostic, Part, Setting

from ..core.options import MAX_PHASES
from ..core.verdict_sections import DropCheck
from ..equipment.channels import phasor
from .circuit import Circuit, find_circuit
from .options import FlickerOptions

TOLERANCE: Final = 0.25
# Of the nominal voltage. No rate of changes this small comes near a Pst of 1.
_LEAST_DROP: Final = 0.001
_SECOND: Final = 5  # In windows.
_KEPT: Final = 25
_ANGLE_RAD: Final = 0.1  # By which the sensors and the impedance's X/R may turn a drop.
# A current that only follows the voltage, or keeps the power, changes by the same share as it.
_FOLLOWS: Final = 3.0


class _Network(NamedTuple):
    voltages: list[str]
    currents: list[str]
    ohms: NDArray[np.complex128]
    """What each current takes from each voltage, on the stated impedance."""


class _Level(NamedTuple):
    voltage_v: float
    predicted_v: float
    """What the stated impedance takes from the voltage's modulus."""
    across_v: complex
    """The voltage across that impedance, with this voltage at 0°."""


class _Change(NamedTuple):
    predicted_v: float
    measured_v: float
    at_s: float
    sideways_v: float = 0.0
    """The whole drop, if it shifts the voltage's phase more than its level, and else 0. A small
    error of angle then changes the level's share by much."""


class _Voltage:
    """The largest changes that the current predicts for one voltage."""

    def __init__(self, least_v: float) -> None:
        self._least_v: Final = least_v
        self._recent: Final = deque[_Level](maxlen=_SECOND)
        self._own_changes_v: Final = deque[float](maxlen=300)
        self.steps: Final[list[_Change]] = []
        self.fluctuations: Final[list[_Change]] = []
        self.steady_drop_v = self.predicted_v = 0.0

    @property
    def doubt_v(self) -> float:
        """How far the supply moves by itself in a second."""
        return float(np.percentile(self._own_changes_v or [0.0], 90))

    def add(self, now: _Level, fluctuation: _Change) -> None:
        recent, self.predicted_v = self._recent, now.predicted_v
        before = max(recent, key=lambda each: abs(each.predicted_v - now.predicted_v), default=now)
        rise_v = now.predicted_v - before.predicted_v
        fall_v = (before.voltage_v - now.voltage_v) * math.copysign(1, rise_v)
        followed_v = _FOLLOWS * max(abs(now.across_v), abs(before.across_v)) / now.voltage_v
        if abs(rise_v) < self._least_v:
            self._own_changes_v.extend(abs(now.voltage_v - old.voltage_v) for old in [*recent][:1])
        elif abs(rise_v) > followed_v * abs(fall_v):
            size_v = abs(now.across_v - before.across_v)
            sideways_v = size_v if abs(rise_v) < size_v / 2 else 0.0
            _keep(self.steps, _Change(abs(rise_v), fall_v, fluctuation.at_s, sideways_v))
        if fluctuation.predicted_v > max(self._least_v, followed_v * fluctuation.measured_v):
            turns = abs(now.predicted_v) < abs(now.across_v) / 2
            sideways_v = fluctuation.predicted_v if turns else 0.0
            _keep(self.fluctuations, fluctuation._replace(sideways_v=sideways_v))
        recent.append(now)
        if len(recent) == _SECOND:
            held_v = min(abs(each.predicted_v) for each in recent)
            self.steady_drop_v = max(self.steady_drop_v, held_v)

    def typical(self) -> tuple[Literal["step", "fluctuation"], _Change] | None:
        """Of the largest changes, the median one. A load that switches fast shows no steps."""
        step_v, fluctuation_v = (
            max(changes).predicted_v if changes else 0.0
            for changes in (self.steps, self.fluctuations)
        )
        if not (step_v or fluctuation_v):
            return None
        by_steps = 2 * step_v > fluctuation_v
        changes = self.steps if by_steps else self.fluctuations
        large = [each for each in changes if each.predicted_v > 0.8 * max(changes).predicted_v]
        large.sort(key=lambda each: each.measured_v / each.predicted_v)
        return "step" if by_steps else "fluctuation", large[len(large) // 2]


def _keep(largest: list[_Change], change: _Change) -> None:
    (heapq.heappush if len(largest) < _KEPT else heapq.heappushpop)(largest, change)


def _fluctuation(channel: ChannelResult) -> float:
    """From the lowest RMS value to the highest, by the lines on both sides of the fundamental."""
    return 2 * math.hypot(*filter(None, channel.interharmonic_group[:2]))


class ImpedanceWatch:
    """Takes the sound windows of a run, those of the skipped time too."""

    def __init__(self, first: Window, circuit: Circuit, options: FlickerOptions) -> None:
        self._circuit: Final = circuit
        units = {name: channel.unit for name, channel in first.channels.items()}

        def network(channels: tuple[str, ...]) -> _Network:
            chosen = options.model_copy(update={"test_impedance_ohm": None, "channels": channels})
            found = find_circuit(units, circuit.wires, chosen)
            voltages, currents, ohms = found.drops_ohm(list(units))
            return _Network(voltages, currents, ohms * circuit.test_ohm / circuit.reference_ohm)

        self._judged: Final = network(options.channels)
        # The currents of phases that are not judged still flow in the neutral.
        self._whole: Final = network(())
        self._most_ohm: Final = float(np.abs(self._whole.ohms).sum(axis=1).max(initial=0))
        least_v = _LEAST_DROP * circuit.mains.measured_v
        self.voltages: Final = defaultdict[str, _Voltage](lambda: _Voltage(least_v))
        self._measurable: Final = bool(self._judged.currents)

    def add(self, window: Window, time_s: float) -> None:
        if not self._measurable:
            return
        own = {name: phasor(each, 1) for name, each in window.channels.items()}
        own = {name: value if cmath.isfinite(value) else 0j for name, value in own.items()}
        lines = [own[name] for name in self._whole.voltages]
        three_phases = len(lines) == MAX_PHASES and abs(sum(lines)) < abs(lines[0]) / 2
        voltages, currents, ohms = self._whole if three_phases else self._judged
        currents_a = np.array([own[name] for name in currents])
        sizes_a = np.array([_fluctuation(window.channels[name]) for name in currents])
        fluctuations_v = np.abs(ohms @ (sizes_a * np.exp(1j * np.angle(currents_a))))
        for name, across_v, predicted_v in zip(
            voltages, (ohms @ currents_a).tolist(), fluctuations_v.tolist(), strict=True
        ):
            if name in self._circuit.phases and (level_v := abs(own[name])):
                turned_v = across_v * level_v / own[name]
                self.voltages[name].add(
                    _Level(level_v, abs(level_v + turned_v) - level_v, turned_v),
                    _Change(predicted_v, _fluctuation(window.channels[name]), time_s),
                )

    def most_distortion_v(self, window: Window) -> float:
        """The most that the currents' harmonics can add to a voltage."""
        currents = self._whole.currents
        levels = ([level or 0.0 for level in window.channels[name].group] for name in currents)
        weighted_a = (math.hypot(*(h * a for h, a in enumerate(own) if h > 1)) for own in levels)
        return self._most_ohm * max(weighted_a, default=0.0)

    @property
    def steady_drop_v(self) -> float:
        """The largest that the current predicts for a whole second."""
        return max((each.steady_drop_v for each in self.voltages.values()), default=0.0)

    def check(self) -> DropCheck:
        """That of the voltage which agrees least, of those that the load acts on most."""
        found = {name: own for name, each in self.voltages.items() if (own := each.typical())}
        if not found:
            cause = (
                "the current had no step to tell by"
                if self._measurable
                else "no current was measured"
            )
            return DropCheck(verdict="not_checked", text=cause)
        largest_v = max(change.predicted_v for _, change in found.values())
        checks = [
            self._compare(name, kind, change)
            for name, (kind, change) in found.items()
            if change.predicted_v > largest_v / 2
        ]
        return max(checks, key=lambda each: (each.verdict == "fail", abs((each.ratio or 0) - 1)))

    def _compare(
        self, name: str, kind: Literal["step", "fluctuation"], change: _Change
    ) -> DropCheck:
        # A probe that is the wrong way round turns the sign, and harms no measured voltage.
        predicted_v, measured_v = change.predicted_v, abs(change.measured_v)
        allowed_v, excess_v = TOLERANCE * predicted_v, measured_v - predicted_v
        doubt_v = self.voltages[name].doubt_v + _ANGLE_RAD * change.sideways_v
        if kind == "fluctuation":
            # The supply's own flicker, jumps in phase, and phases that do not switch together can
            # only add to it.
            plain = self._circuit.single and not change.sideways_v
            most_v = _LEAST_DROP * self._circuit.mains.measured_v
            doubt_v = 0.0 if excess_v < allowed_v else most_v if plain else math.inf
        text = (
            f"the {kind} of {name} at {duration(change.at_s)} was {measured_v:.3f} V, and the "
            f"current predicts {predicted_v:.3f} V"
        )
        verdict: Literal["pass", "fail", "not_checked"] = "pass"
        if abs(excess_v) > allowed_v + doubt_v:
            verdict = "fail"
        elif max(abs(excess_v), doubt_v) > allowed_v:
            verdict, text = (
                "not_checked",
                f"{text}, but the comparison is too uncertain",
            )
        return DropCheck(
            verdict=verdict,
            text=text,
            voltage=name,
            measured_v=measured_v,
            predicted_v=predicted_v,
            ratio=measured_v / predicted_v,
        )


def wrong_impedance(check: DropCheck, circuit: Circuit) -> Diagnostic:
    """The fault for a check that has failed."""
    ratio, stated = check.ratio or 0.0, circuit.test_ohm
    text = (
        f"The circuit does not have the impedance of {impedance((stated.real, stated.imag))}: "
        f"{check.text}."
    )
    simulate = Setting("simulate_impedance", True)
    remedy: tuple[Part, ...] = "Connect it, or give ", simulate, " for a pre-compliance result."
    if ratio > 0.1:
        text += f" It seems to be {100 * ratio:.0f} % of that."
        remedy = (
            "Check it and the current's scale, and give the true one with ",
            *(Setting("test_impedance_ohm"), "; or give ", simulate, "."),
        )
    return Diagnostic("wrong_impedance", text, remedy=remedy)
