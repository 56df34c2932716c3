"""Reads the user's details and logo for the head of a report."""

import re
from base64 import b64encode
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Final

from harmonicd.common.text_files import check_format, read_toml
from harmonicd.diagnostics import HarmonicdError, require

_FORMAT: Final = 1
_MOST_DETAILS: Final = 100
_MOST_CHARACTERS: Final = 2000
_MOST_DEPTH: Final = 4
_MOST_LOGO_BYTES: Final = 2_000_000
_SIGNATURES: Final = {"png": rb"^\x89PNG", "jpeg": rb"^\xff\xd8", "svg+xml": rb"<svg"}


def read_details(path: Path | None, given: Iterable[str] = ()) -> dict[str, str]:
    """The entries of a TOML file, overridden by those `given` as NAME=TEXT."""
    details: dict[str, str] = {}
    if path:
        # Keep numbers as text: firmware 1.10 is not firmware 1.1.
        content = read_toml(path, "details file", parse_float=str)
        # A number under `format` is the file's version. Other text, such as "A4", is a detail.
        if re.fullmatch(r"-?\d{1,9}(\.0)?", str(content.get("format"))):
            check_format(int(float(content.pop("format"))), _FORMAT, path, "format")
        details.update(_flatten(content, (), path))
    for entry in given:
        # An argument in another encoding than the locale's arrives with lone surrogates.
        name, equals, text = entry.encode(errors="replace").decode().partition("=")
        problem = f'the detail {entry!r} lacks a name; write it as "Model=PS-200"'
        require(name.strip() and equals, problem)
        details[name.strip()] = text.strip()
    longest = max((len(name) + len(text) for name, text in details.items()), default=0)
    problem = f"give up to {_MOST_DETAILS} details, of up to {_MOST_CHARACTERS} characters each"
    require(len(details) <= _MOST_DETAILS and longest <= _MOST_CHARACTERS, problem)
    return details


def read_logo(path: Path) -> str:
    """The logo as a data: URL. SVG is safe too: a browser runs no script in an image."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_LOGO_BYTES + 1)
    except OSError as error:
        raise HarmonicdError(f"the logo {path}: cannot read it ({error.strerror})") from None
    require(len(data) <= _MOST_LOGO_BYTES, f"the logo {path} is over 2 MB; give a smaller picture")
    kind = next((kind for kind, sign in _SIGNATURES.items() if re.search(sign, data)), None)
    require(kind, f"the logo {path} is not a PNG, JPEG or SVG; save it as one of those")
    return f"data:image/{kind};base64,{b64encode(data).decode()}"


def _flatten(value: object, names: tuple[str, ...], path: Path) -> Iterator[tuple[str, str]]:
    if len(names) > _MOST_DEPTH:
        raise HarmonicdError(f"{path}: {'.'.join(names)} is nested too deeply; use name = text")
    if isinstance(value, list) and any(isinstance(item, dict | list) for item in value):
        value = {str(number): item for number, item in enumerate(value, 1)}
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, (*names, name), path)
    else:
        items = value if isinstance(value, list) else [value]
        texts = (str(item).lower() if isinstance(item, bool) else str(item) for item in items)
        yield " ".join(names), ", ".join(texts).strip()
