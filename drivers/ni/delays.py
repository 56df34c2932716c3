"""Finds each channel's delay in an NI device, in the sign convention of `Channel.delay_s`."""

import logging
from collections.abc import Sequence
from typing import Any

from harmonicd.config.channels import ChannelSettings

from .diagnosis import WrongSetting
from .inventory import DeviceInfo
from .library import optional
from .modules import DELAYS, model_number

_log = logging.getLogger(__name__)


def device_timing(task: Any, device: DeviceInfo, rows: Sequence[DeviceInfo]) -> Any:
    """The timing object that holds a device's convert clock. In a chassis, each module has one."""
    of_task = len(set(rows)) == 1 and optional(lambda: task.timing.ai_conv_rate)
    return task.timing if of_task else task.timing[device.name]


def find_delays(
    task: Any,
    ports: Sequence[Any],
    channels: Sequence[ChannelSettings],
    rows: Sequence[DeviceInfo],
) -> list[tuple[float, str]]:
    """Each channel's delay in the device, and the origin of the figure for its filter.

    `ports` are the task's channels, and `rows` the device of each. Raises `WrongSetting` if a delay
    is unknown and would affect the phase.
    """
    delays_s, no_filter_delay, no_skew = [], [], []
    for row, (port, channel, device) in enumerate(zip(ports, channels, rows, strict=True)):
        skew_s = _skew_s(task, device, rows, row)
        filter_s, origin = _filter(task, port, channel, device)
        if skew_s is None and "delay_s" not in channel.model_fields_set:
            no_skew.append(row)
        if filter_s is None:
            no_filter_delay.append(row)
        delays_s.append(((filter_s or 0.0) - (skew_s or 0.0), origin))

    if len(no_filter_delay) == len(rows) and len({device.product for device in rows}) == 1:
        _log.info(
            "%s reports no filter delay. Any such delay is the same on all channels, so it does "
            "not affect the phase between them.",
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
    """The time from the sample clock to a row's sample. A device scans in the task's order."""
    turn = rows[:row].count(device)
    if device.simultaneous or turn == 0:
        return 0.0
    rate_hz = optional(lambda: device_timing(task, device, rows).ai_conv_rate)
    return turn / rate_hz if rate_hz else None


def _filter(
    task: Any, port: Any, channel: ChannelSettings, device: DeviceInfo
) -> tuple[float | None, str]:
    if channel.module_delay_s is not None:
        return channel.module_delay_s, "the configuration"
    if (delay_s := _filter_delay_s(task, port)) is not None:
        return delay_s, "the driver"
    if known := DELAYS.get(model_number(device.product)):
        return known.at(task.timing.samp_clk_rate), f"the table ({known.origin})"
    # A converter that is shared among inputs cannot have a digital filter.
    return 0.0 if device.simultaneous is False else None, ""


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
