"""The measurement as one call on arrays, for notebooks."""

from typing import Final, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from harmonicd.client import Window
from harmonicd.drivers.source import Block, SourceInfo
from harmonicd.dsp.setup import MAX_CHANNELS, Analysis, Channel, Wiring
from harmonicd.errors import HarmonicdError

from .offline import measure

_BLOCK: Final = 1 << 15


class ArraySource:
    """A `Source` whose channels are arrays in memory, all of one length."""

    def __init__(
        self, rows: list[NDArray[np.float64]], rate_hz: float, channels: tuple[Channel, ...]
    ) -> None:
        self._rows: Final = rows
        self._info: Final = SourceInfo("arrays", rate_hz, channels, live=False)
        self._next = 0

    def open(self) -> SourceInfo:
        return self._info

    def start(self) -> None:
        self._next = 0

    def read(self) -> Block | None:
        first, self._next = self._next, self._next + _BLOCK
        samples = np.array([row[first : self._next] for row in self._rows], dtype=np.float64)
        return Block(first, samples) if samples.size else None

    def close(self) -> None:
        """There is nothing to release."""

    def windows(self, analysis: Analysis) -> list[Window]:
        """The window records that the daemon would publish."""
        records = (message.decode() for message in measure(self, analysis, ("window",)))
        return [record for record in records if isinstance(record, Window)]


def _columns(values: ArrayLike | None, name: str) -> list[NDArray[np.float64]]:
    if values is None:
        return []
    try:
        array = np.asanyarray(values)
    except ValueError:
        array = np.empty(())
    if array.dtype.kind not in "fiu" or array.ndim not in (1, 2):
        raise HarmonicdError(f"{name} must be real numbers, (samples,) or (samples, channels)")
    if array.ndim == 2 and array.shape[1] > MAX_CHANNELS:
        raise HarmonicdError(
            f"{name} has the shape {array.shape}, which is more than {MAX_CHANNELS} channels; "
            "pass (samples, channels), perhaps by transposing it"
        )
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(np.float64), np.nan)
    return [array] if array.ndim == 1 else list(array.T)


def as_columns(
    voltage: ArrayLike | None, current: ArrayLike | None
) -> tuple[list[NDArray[np.float64]], list[NDArray[np.float64]]]:
    voltages, currents = _columns(voltage, "voltage"), _columns(current, "current")
    if len({len(column) for column in voltages + currents}) != 1:
        raise HarmonicdError("pass voltage, current, or both with the same number of samples")
    return voltages, currents


def analyze(
    voltage: ArrayLike | None = None,
    current: ArrayLike | None = None,
    *,
    sample_rate_hz: float,
    nominal_frequency_hz: float | None = None,
    mode: Literal["grid", "drive"] = "grid",
    edition: Literal["2.1", "2.0", "1.0"] = "2.1",
    grouping: bool = True,
    max_order: int = 50,
    window_s: float = 0.2,
    wiring: Wiring | None = None,
    reference: str | None = None,
    nominal_voltage_v: float | None = None,
    common_line: int | None = None,
) -> list[Window]:
    """Measure samples in volts and amperes, each (samples,) or (samples, channels).

    The columns become U1, U2 … and I1, I2 …. The windows returned are those that the daemon
    would publish: look at their `flags`. Input that cannot be measured raises `HarmonicdError`.
    """
    voltages, currents = as_columns(voltage, current)
    channels = [Channel(f"U{n + 1}", "voltage") for n in range(len(voltages))]
    channels += [Channel(f"I{n + 1}", "current") for n in range(len(currents))]
    analysis = Analysis(
        nominal_frequency_hz=nominal_frequency_hz,
        mode=mode,
        edition=edition,
        grouping=grouping,
        max_order=max_order,
        window_s=window_s,
        wiring=wiring,
        reference=reference,
        nominal_voltage_v=nominal_voltage_v,
        common_line=common_line,
    )
    return ArraySource(voltages + currents, float(sample_rate_hz), tuple(channels)).windows(
        analysis
    )
