"""How late each channel shows its signal, in the sign convention of `Channel.delay_s`."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .diagnosis import WrongSetting
from .inventory import DeviceInfo
from .library import optional

if TYPE_CHECKING:
    from harmonicd.config import ChannelSettings

_log = logging.getLogger(__name__)


def device_timing(task: Any, device: DeviceInfo, rows: Sequence[DeviceInfo]) -> Any:
    """The timing that holds a device's convert clock: in a chassis each module has its own."""
    return task.timing if len(set(rows)) == 1 else task.timing[device.name]


def find_delays(
    task: Any,
    ports: Sequence[Any],
    channels: Sequence["ChannelSettings"],
    rows: Sequence[DeviceInfo],
) -> list[float]:
    """Each channel's delay in the device. One that matters and is unknown is an error.

    `ports` are the task's channels, and `rows` the device of each.
    """
    delays_s, no_filter_delay, no_skew = [], [], []
    for row, (port, channel, device) in enumerate(zip(ports, channels, rows, strict=True)):
        skew_s = _skew_s(task, device, rows, row)
        filter_s = channel.module_delay_s
        if filter_s is None:
            filter_s = _filter_delay_s(task, port)
        if filter_s is None and device.simultaneous is False:
            # A converter that is shared among inputs cannot have a digital filter.
            filter_s = 0.0
        if skew_s is None and "delay_s" not in channel.model_fields_set:
            no_skew.append(row)
        if filter_s is None:
            no_filter_delay.append(row)
        delays_s.append((filter_s or 0.0) - (skew_s or 0.0))

    if len(no_filter_delay) == len(rows) and len({device.product for device in rows}) == 1:
        _log.info(
            "%s reports no filter delay; any that it has is the same on all channels, and "
            "leaves the phase between them alone.",
            rows[0].product,
        )
        no_filter_delay = []
    if no_filter_delay:
        raise WrongSetting(
            f"{_keys(no_filter_delay, 'module_delay_s')}: the driver does not report the module's "
            "delay, without which phase and power would be wrong; give the input delay from the "
            "module's data sheet, or 0 if it has none"
        )
    if no_skew:
        raise WrongSetting(
            f"{_keys(no_skew, 'delay_s')}: the driver does not report when the multiplexer takes "
            "the sample, without which phase and power would be wrong; give the time since the "
            "device's first channel, as a negative number"
        )
    return delays_s


def _keys(rows: Sequence[int], key: str) -> str:
    return ", ".join(f"channels[{row + 1}].{key}" for row in rows)


def _skew_s(task: Any, device: DeviceInfo, rows: Sequence[DeviceInfo], row: int) -> float | None:
    """How long after the sample clock a row is sampled: a device scans in the task's order."""
    turn = rows[:row].count(device)
    if device.simultaneous or turn == 0:
        return 0.0
    rate_hz = optional(lambda: device_timing(task, device, rows).ai_conv_rate)
    return turn / rate_hz if rate_hz else None


def _filter_delay_s(task: Any, port: Any) -> float | None:
    delay: float | None = optional(lambda: port.ai_filter_delay)
    units = None if delay is None else optional(lambda: port.ai_filter_delay_units.name)
    if delay is None or units is None:
        return None
    if units == "SECONDS":
        return delay
    timing = task.timing
    in_samples = units == "SAMPLE_CLOCK_PERIODS"
    rate_hz = optional(
        lambda: timing.samp_clk_rate if in_samples else timing.samp_clk_timebase_rate
    )
    return delay / rate_hz if rate_hz else None
