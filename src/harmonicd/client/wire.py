"""The wire format of a message: [topic, JSON, optional binary frame]."""

from collections.abc import Callable, Iterator
from typing import Any, Final, NamedTuple, Protocol, TypeVar

import msgspec

from harmonicd.circuit_names import ONLY_CIRCUIT, split_topic
from harmonicd.diagnostics import HarmonicdError

from .bulk import Spectrum
from .records import SCHEMA
from .topics import RESENT, Record


class _Versioned(msgspec.Struct, frozen=True):
    schema: int


class Header(_Versioned, frozen=True):
    """The fields that locate a record in its stream. Decoding only these is fast."""

    run: str = ""
    circuit: str = ONLY_CIRCUIT
    circuits: dict[str, msgspec.Raw] = {}
    seq: int | None = None
    first_seq: int | None = None
    last_seq: int | dict[str, int] | None = None
    last_own_seq: dict[str, int] = {}
    renewal: bool = False

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last number that a record covers."""
        if self.first_seq is not None and isinstance(self.last_seq, int):
            return self.first_seq, self.last_seq
        return self.seq or 0, self.seq or 0


_Decoded = TypeVar("_Decoded", bound=Record | Header)
_DECODER: msgspec.json.Decoder[Record] = msgspec.json.Decoder(Record)
_HEADER_DECODER = msgspec.json.Decoder(Header)


class MessageSource(Protocol):
    """A result that has not been written as JSON."""

    def json(self) -> bytes: ...


class DeferredFrame(NamedTuple):
    """A binary frame that is made only if it is used."""

    make: Callable[[], bytes]
    held_bytes: int
    """The memory that it takes until then."""


class ArrayRecord(NamedTuple):
    """A record that holds arrays in place of lists, and is read in the process that made it."""

    record: Record

    def json(self) -> bytes:
        return msgspec.json.encode(self.record, enc_hook=lambda array: array.tolist())


class Message:
    """One published message, not yet decoded. A `source` writes its JSON only if that is used."""

    __slots__ = ("_json", "frame", "source", "topic")

    def __init__(
        self, topic: str, json: bytes | MessageSource, data: bytes | DeferredFrame | None = None
    ) -> None:
        self.topic: Final = topic
        self.frame = data
        self.source: Final = None if isinstance(json, bytes) else json
        self._json = json

    @property
    def json(self) -> bytes:
        if not isinstance(json := self._json, bytes):
            json = self._json = json.json()
        return json

    @property
    def data(self) -> bytes | None:
        if isinstance(self.frame, DeferredFrame):
            self.frame = self.frame.make()
        return self.frame

    def _replace(self, **changes: Any) -> "Message":
        """A copy with another `topic`, `json` or `data`, as a named tuple would give."""
        new = changes.get
        return Message(new("topic", self.topic), new("json", self._json), new("data", self.frame))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __repr__(self) -> str:
        return f"Message{tuple(self)}"

    def __iter__(self) -> Iterator[Any]:
        return iter((self.topic, self.json, self.data))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # A source cannot be pickled. The frames are made in a copy, so that this one stays small.
        return Message, tuple(self._replace())

    def decode(self) -> Record:
        """The typed record."""
        if isinstance(self.source, ArrayRecord):
            return self.source.record
        record = decode_with(_DECODER, self.json)
        return record if self.data is None else msgspec.structs.replace(record, data=self.data)

    def line(self) -> bytes:
        """The record as one line of JSON. A spectrum gains `rms`: its lines, by channel."""
        if self.data is None or not isinstance(record := self.decode(), Spectrum):
            return self.json
        rms = dict(zip(record.channels, record.rms().tolist(), strict=True))
        return msgspec.json.encode(msgspec.json.decode(self.json) | {"rms": rms})

    def header(self) -> Header:
        """Decode only the fields that locate the record in its stream."""
        return decode_with(_HEADER_DECODER, self.json)

    @property
    def plain_topic(self) -> str:
        """The topic without "circuit/NAME/"."""
        return split_topic(self.topic)[1]

    @property
    def kept(self) -> bool:
        """Whether the daemon keeps this for subscribers that miss it."""
        return self.plain_topic.startswith(RESENT)


def decode_with(decoder: msgspec.json.Decoder[_Decoded], json: bytes) -> _Decoded:
    """Decode JSON. Raises `HarmonicdError` if it is not a record, or has a newer schema."""
    try:
        try:
            decoded = decoder.decode(json)
        except msgspec.ValidationError:
            # If the schema is newer, report that and not the field that does not fit.
            _check(msgspec.json.decode(json, type=_Versioned).schema)
            raise
    except (msgspec.DecodeError, UnicodeError) as error:
        raise HarmonicdError(
            f"what arrived is not a harmonicd record ({error}); check the endpoint"
        ) from None
    _check(decoded.schema)
    return decoded


def _check(schema: int) -> None:
    if schema > SCHEMA:
        raise HarmonicdError(
            f"the daemon speaks schema {schema}, and this installation only schema {SCHEMA}; "
            "upgrade harmonicd here"
        )
