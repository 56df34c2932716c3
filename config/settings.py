"""The file as a whole."""

from collections.abc import Iterator
from typing import Any, Final, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from harmonicd.dsp import MAX_CHANNELS, Analysis

from .analysis import AnalysisSettings
from .channels import ChannelSettings, Tap
from .endpoints import Endpoints
from .section import Section, refuse
from .sources import NiSource, SimulatedSource

FORMAT: Final = 1


class Settings(Section):
    """A bench's configuration. With nothing given it is the simulated three-phase bench."""

    format: Literal[1] = FORMAT
    source: SimulatedSource | NiSource = Field(
        default_factory=SimulatedSource, discriminator="kind"
    )
    channels: list[ChannelSettings] = Field(
        default=[], max_length=MAX_CHANNELS, validate_default=True
    )
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)
    endpoints: Endpoints = Field(default_factory=Endpoints)

    # These are checks of one field, so that a fault in an unrelated table does not hide theirs.
    @field_validator("channels")
    @classmethod
    def _suit_the_source(
        cls, channels: list[ChannelSettings], info: ValidationInfo
    ) -> list[ChannelSettings]:
        problems = list(_repeated_names(channels))
        if isinstance(info.data.get("source"), NiSource):
            problems += _card_problems(channels)
        refuse(problems)
        return channels

    @field_validator("analysis")
    @classmethod
    def _locks_to_a_channel(cls, given: AnalysisSettings, info: ValidationInfo) -> AnalysisSettings:
        # Without [[channels]] the file may be meant for a recording, which brings its own.
        names = [channel.name for channel in info.data.get("channels", ())]
        if names and given.reference not in (None, *names):
            refuse([("reference", f"names no channel; use one of {', '.join(names)}")])
        return given

    @model_validator(mode="after")
    def _complete_the_bench(self) -> Self:
        if not isinstance(self.source, SimulatedSource):
            return self
        count = self.source.channel_count
        if count is not None and self.channels and len(self.channels) != count:
            refuse([("source.channel_count", "differs from the number of [[channels]]; remove it")])
        if "source" not in self.model_fields_set and any(c.input for c in self.channels):
            refuse([("source", 'is missing, yet channels name inputs; add it, with kind = "ni"')])
        if not self.channels:
            self.channels.extend(_bench_channels(count, self.analysis.wiring))
        return self

    def given_analysis(self) -> dict[str, Any]:
        """Only those fields of `dsp.Analysis` that the file set."""
        return self.analysis.given()

    def to_analysis(self) -> Analysis:
        return Analysis(**self.given_analysis())


def _repeated_names(channels: list[ChannelSettings]) -> Iterator[tuple[str, str]]:
    names = [channel.name for channel in channels]
    for row, name in enumerate(names):
        if name in names[:row]:
            yield f"[{row + 1}].name", f'"{name}" is taken by an earlier channel'


def _card_problems(channels: list[ChannelSettings]) -> Iterator[tuple[str, str]]:
    if not channels:
        yield "", "is missing; an NI source needs a [[channels]] table for each input"
    inputs = [channel.input.lstrip("/").casefold() for channel in channels]
    for row, channel in enumerate(channels):
        key = f"[{row + 1}]"
        if not inputs[row]:
            yield f"{key}.input", 'is missing; name a physical channel, such as "Dev1/ai0"'
        elif {":", ","} & set(channel.input):
            yield f"{key}.input", "names several inputs; give each its own [[channels]] table"
        elif "/" not in inputs[row]:
            yield f"{key}.input", 'must name the device and its input, as in "Dev1/ai0"'
        elif inputs[row] in inputs[:row]:
            yield f"{key}.input", f'"{channel.input}" is taken by an earlier channel'
        if channel.range is None:
            yield f"{key}.range", "is missing; give the ± peak at the card's input, such as 10"


def _bench_channels(count: int | None, wiring: str | None) -> list[ChannelSettings]:
    """U1 … and I1 …, as many as asked for or as the wiring takes."""
    count = count or {"1p": 2, "3p3w": 4}.get(wiring or "", 6)
    # Two wattmeters measure their voltages against the third line.
    taps: dict[int, Tap] = {0: "L1-L3", 1: "L2-L3"} if wiring == "3p3w" else {}
    return [
        ChannelSettings(name=f"U{n + 1}", quantity="voltage", simulated=taps.get(n))
        for n in range(count - count // 2)
    ] + [ChannelSettings(name=f"I{n + 1}", quantity="current") for n in range(count // 2)]
