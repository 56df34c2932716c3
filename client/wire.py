"""Messages as they travel: [topic, JSON, raw frame if any]."""

from typing import NamedTuple

import msgspec

from harmonicd.errors import HarmonicdError

from .records import SCHEMA, Aggregate, Samples, Sliding, Spectrum, Status, Waveform, Window

Record = Window | Aggregate | Sliding | Waveform | Spectrum | Samples | Status


class Header(msgspec.Struct, frozen=True):
    """The few fields that place a record in its stream, which are quick to decode."""

    schema: int
    run: str = ""
    seq: int | None = None
    first_seq: int | None = None
    last_seq: int | dict[str, int] | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last window in a window record or an aggregate."""
        if self.first_seq is not None and isinstance(self.last_seq, int):
            return self.first_seq, self.last_seq
        return self.seq or 0, self.seq or 0


_DECODER: msgspec.json.Decoder[Record] = msgspec.json.Decoder(Record)
_HEADER_DECODER = msgspec.json.Decoder(Header)


class Message(NamedTuple):
    """One published message, not yet decoded."""

    topic: str
    json: bytes
    data: bytes | None = None

    def decode(self) -> Record:
        """The typed record."""
        record = _DECODER.decode(self.json)
        return record if self.data is None else msgspec.structs.replace(record, data=self.data)

    def header(self) -> Header:
        """Raises `HarmonicdError` for what is no record of ours, or one of a later schema."""
        try:
            header = _HEADER_DECODER.decode(self.json)
        except msgspec.DecodeError as error:
            raise HarmonicdError(
                f"what arrived is not a harmonicd record ({error}); check the endpoint"
            ) from None
        if header.schema > SCHEMA:
            raise HarmonicdError(
                f"the daemon speaks schema {header.schema}, and this installation only "
                f"schema {SCHEMA}; upgrade harmonicd here"
            )
        return header

    @property
    def kept(self) -> bool:
        """Whether the daemon keeps this for subscribers that miss it."""
        return self.topic == "window" or self.topic.startswith("aggregate/")
