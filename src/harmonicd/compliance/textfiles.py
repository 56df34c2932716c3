"""Reads the small text files that users write or save, however their editor encoded them."""

import codecs
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

from harmonicd.errors import HarmonicdError

_MOST_BYTES: Final = 1 << 20
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, kind: str) -> str:
    """The file's text, with plain line ends. `kind` names the file in messages."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise HarmonicdError(f"cannot read the {kind} {path}: {error.strerror}") from None
    if len(data) > _MOST_BYTES:
        raise HarmonicdError(f"{path} is over 1 MiB, too large for a {kind}; check the name")
    text = _decode(data)
    if "\0" in text:
        raise HarmonicdError(f"{path} is not text, so it is no {kind}; save it as UTF-8 text")
    text = text.removeprefix("\ufeff").rstrip("\x1a")
    if not text.strip():
        raise HarmonicdError(f"the {kind} {path} is empty; check the name")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_toml(path: Path, kind: str, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    # Text pasted from a document brings no-break spaces, which TOML refuses and nobody can see.
    text = read_text(path, kind).replace("\xa0", " ")
    try:
        return tomllib.loads(text, parse_float=parse_float)
    except (ValueError, RecursionError) as error:
        raise HarmonicdError(
            f"{path} is not valid TOML: {error}. A {kind} has lines of the form key = value, "
            'with text in "straight quotes" and numbers with a decimal point'
        ) from None


def check_format(found: object, known: int, path: Path, key: str) -> None:
    """Refuse a file whose version, under `key`, is missing or newer than `known`."""
    if type(found) is not int or found < 1:
        raise HarmonicdError(
            f"{path} does not give its version; it needs `{key}` set to the plain number {known}"
        )
    if found > known:
        raise HarmonicdError(
            f"{path} has {key} {found}, and this harmonicd reads up to {known}; update harmonicd"
        )
