"""An aggregate without its extremes by order. Those are half of its numbers, and slow to decode."""

from typing import Any, Final

import msgspec

from harmonicd.client import Aggregate, Message, Unbalance
from harmonicd.client.wire import decode_with
from harmonicd.quantities import in_scope


def _single_values(name: str, scope: Any) -> type:
    fields = [(quantity.name, float | None, None) for quantity in in_scope(scope)]
    return msgspec.defstruct(name, fields, gc=False)


_Channel: Any = _single_values("_Channel", "channel")
_Power: Any = _single_values("_Power", "phase")


class BriefExtremes(msgspec.Struct, frozen=True):
    """As `Extremes`, but its channels and phases have no lists."""

    frequency_hz: float | None = None
    channels: dict[str, _Channel] = {}
    power: dict[str, _Power] = {}
    unbalance: Unbalance | None = None


class _BriefAggregate(Aggregate, kw_only=True, frozen=True, tag="aggregate"):
    min: BriefExtremes  # type: ignore[assignment]
    max: BriefExtremes  # type: ignore[assignment]


_DECODER: Final = msgspec.json.Decoder(_BriefAggregate)


def brief_aggregate(message: Message) -> Aggregate:
    return decode_with(_DECODER, message.json)
