"""Messages as they travel: [topic, JSON, raw frame if any]."""

from typing import NamedTuple

import msgspec

from .records import Aggregate, Samples, Sliding, Spectrum, Waveform, Window

Record = Window | Aggregate | Sliding | Waveform | Spectrum | Samples

_DECODER: msgspec.json.Decoder[Record] = msgspec.json.Decoder(Record)


class Message(NamedTuple):
    """One published message, not yet decoded."""

    topic: str
    json: bytes
    data: bytes | None = None

    def decode(self) -> Record:
        """The typed record."""
        record = _DECODER.decode(self.json)
        return record if self.data is None else msgspec.structs.replace(record, data=self.data)
