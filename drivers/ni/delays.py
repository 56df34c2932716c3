"""Finds each channel's delay in an NI device, in the sign convention of `Channel.delay_s`."""

import logging
from collections.abc import Sequence
from typing import Any, Final, NamedTuple

from harmonicd.config.channels import ChannelSettings

from .diagnosis import WrongSetting
from .inventory import DeviceInfo
from .library import optional

_log = logging.getLogger(__name__)

# The digital filter of the delta-sigma C Series modules. Older data sheets print 38.4.
_FILTER_SAMPLES: Final = 40 + 5 / 512


class ModuleDelay(NamedTuple):
    analogue_s: float
    origin: str

    def at(self, sample_rate_hz: float) -> float:
        return _FILTER_SAMPLES / sample_rate_hz + self.analogue_s


# Filter delays by model number, from NI's documents, since the driver does not report them.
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


class TaskInput(NamedTuple):
    """One channel of a task."""

    key: str
    """Its table in the configuration, such as `channels[1]`."""
    settings: ChannelSettings
    port: Any
    """nidaqmx's `AIChannel`."""
    device: DeviceInfo


def device_timing(task: Any, device: DeviceInfo, devices: Sequence[DeviceInfo]) -> Any:
    """The timing object that holds a device's convert clock. In a chassis, each module has one."""
    task_has_clock = len(set(devices)) == 1 and optional(lambda: task.timing.ai_conv_rate)
    return task.timing if task_has_clock else task.timing[device.name]


def find_delays(task: Any, inputs: Sequence[TaskInput]) -> list[tuple[float, str]]:
    """Each channel's delay in the device, and the origin of the figure for its filter.

    Raises `WrongSetting` if a delay is unknown and would affect the phase.
    """
    devices = [channel.device for channel in inputs]
    delays_s, no_filter_delay, no_skew = [], [], []
    for row, channel in enumerate(inputs):
        skew_s = _skew_s(task, devices, row)
        filter_s, origin = _filter(task, channel)
        if skew_s is None and "delay_s" not in channel.settings.model_fields_set:
            no_skew.append(f"{channel.key}.delay_s")
        if filter_s is None:
            no_filter_delay.append(f"{channel.key}.module_delay_s")
        delays_s.append(((filter_s or 0.0) - (skew_s or 0.0), origin))

    if len(no_filter_delay) == len(inputs) and len({device.product for device in devices}) == 1:
        _log.info(
            "%s reports no filter delay. Any such delay is the same on all channels, so it does "
            "not affect the phase between them.",
            devices[0].product,
        )
    elif no_filter_delay:
        raise WrongSetting(
            f"{', '.join(no_filter_delay)}: the driver does not report the module's "
            "delay, without which phase and power would be wrong; give the input delay from the "
            "module's data sheet, or 0 if it has none"
        )
    if no_skew:
        raise WrongSetting(
            f"{', '.join(no_skew)}: the driver does not report when the multiplexer takes "
            "the sample, without which phase and power would be wrong; give the time since the "
            "device's first channel, as a negative number"
        )
    return delays_s


def _skew_s(task: Any, devices: Sequence[DeviceInfo], row: int) -> float | None:
    """The time from the sample clock to a row's sample. A device scans in the task's order."""
    turn = devices[:row].count(devices[row])
    if devices[row].simultaneous or turn == 0:
        return 0.0
    rate_hz = optional(lambda: device_timing(task, devices[row], devices).ai_conv_rate)
    return turn / rate_hz if rate_hz else None


def _filter(task: Any, channel: TaskInput) -> tuple[float | None, str]:
    if channel.settings.module_delay_s is not None:
        return channel.settings.module_delay_s, "the configuration"
    if (delay_s := _reported_delay_s(task.timing, channel.port)) is not None:
        return delay_s, "the driver"
    if known := DELAYS.get(channel.device.model_number):
        return known.at(task.timing.samp_clk_rate), f"the table ({known.origin})"
    # A converter that is shared among inputs cannot have a digital filter.
    return 0.0 if channel.device.simultaneous is False else None, ""


def _reported_delay_s(timing: Any, port: Any) -> float | None:
    delay: float | None = optional(lambda: port.ai_filter_delay)
    units = None if delay is None else optional(lambda: port.ai_filter_delay_units.name)
    if delay is None or units is None:
        return None
    if units == "SECONDS":
        return delay
    clock = "samp_clk_rate" if units == "SAMPLE_CLOCK_PERIODS" else "samp_clk_timebase_rate"
    rate_hz = optional(lambda: getattr(timing, clock))
    return delay / rate_hz if rate_hz else None
