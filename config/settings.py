"""The file as a whole."""

from collections.abc import Iterator
from typing import Any, Final, Literal, Self

from pydantic import Field, model_validator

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
    channels: list[ChannelSettings] = Field(default=[], max_length=MAX_CHANNELS)
    analysis: AnalysisSettings = Field(default_factory=AnalysisSettings)
    endpoints: Endpoints = Field(default_factory=Endpoints)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse([*self._name_problems(), *self._source_problems()])
        if not self.channels and isinstance(self.source, SimulatedSource):
            self.channels.extend(_bench_channels(self.source.channel_count, self.analysis.wiring))
        return self

    def given_analysis(self) -> dict[str, Any]:
        """Only those fields of `dsp.Analysis` that the file set."""
        return self.analysis.given()

    def to_analysis(self) -> Analysis:
        return Analysis(**self.given_analysis())

    def _name_problems(self) -> Iterator[tuple[str, str]]:
        names = [channel.name for channel in self.channels]
        for row, name in enumerate(names):
            if name in names[:row]:
                yield f"channels[{row + 1}].name", f'"{name}" is taken by an earlier channel'
        if names and self.analysis.reference not in (None, *names):
            yield "analysis.reference", f"names no channel; use one of {', '.join(names)}"

    def _source_problems(self) -> Iterator[tuple[str, str]]:
        if isinstance(self.source, SimulatedSource):
            if self.channels and self.source.channel_count is not None:
                yield "source.channel_count", "stands in for [[channels]]; give one of the two"
            if "source" not in self.model_fields_set and any(c.input for c in self.channels):
                yield (
                    "source",
                    'is missing, yet channels name inputs; add [source] with kind = "ni"',
                )
            return
        if not self.channels:
            yield "channels", "is missing; an NI source needs a [[channels]] table for each input"
        inputs = [channel.input.lstrip("/").casefold() for channel in self.channels]
        for row, channel in enumerate(self.channels):
            key = f"channels[{row + 1}]"
            if not channel.input:
                yield f"{key}.input", 'is missing; name a physical channel, such as "Dev1/ai0"'
            elif {":", ","} & set(channel.input):
                yield f"{key}.input", "names several inputs; give each its own [[channels]] table"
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
