"""From a TOML file, as any editor saves it, to checked settings."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any, Final

from pydantic import ValidationError

from harmonicd.errors import HarmonicdError

from .channels import ChannelSettings
from .problems import explain
from .settings import FORMAT, Settings

_MAX_BYTES: Final = 1 << 20
_MAX_PROBLEMS: Final = 40
_MAX_KEY_DEPTH: Final = 16
# tomllib's time and memory grow with the square of the number of parts in a dotted key.
_KEY_PART: Final = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY: Final = re.compile(
    rf"(?:^|[\[{{,])[ \t]*+(?:{_KEY_PART}[ \t]*+\.[ \t]*+){{{_MAX_KEY_DEPTH}}}", re.MULTILINE
)
_SYNTAX_HINTS: Final = {
    r"^```": "remove the lines of backticks around the text",
    r"[“”‘’„]": "use straight quotes",
    r"\xa0": "the line holds a no-break space; type a plain one",
    r'"[^"]*\\': "put a path with backslashes in single quotes",
    r"=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*-?\.\d": "write a 0 before the point",
    r"=\s*[\d.]+\s*[a-zA-Zµ%]+\s*(#|$)": "give a number without its unit, and text in quotes",
    r"=\s*(?!true|false)[a-zA-Z/]": "put text in quotes",
    r"^\s*\[channels\]": "start each channel with [[channels]]",
}


def load_settings(path: str | os.PathLike[str] | None = None) -> Settings:
    """Read and check a configuration file. None gives the simulated three-phase bench.

    One `HarmonicdError` names every key that is wrong, each with its cause.
    """
    if path is None:
        return Settings()
    return _check(Path(path), _document(Path(path)))


def load_channels(path: Path) -> list[ChannelSettings]:
    """Only the [[channels]] of a configuration, whatever its source is."""
    document = _document(path)
    if not document.get("channels"):
        raise HarmonicdError(f"{path} has no [[channels]]; `harmonicd calibrate` writes some")
    kept = {key: document[key] for key in ("format", "channels") if key in document}
    return _check(path, kept | {"source": {"kind": "simulated"}}).channels


def _document(path: Path) -> dict[str, Any]:
    return _parse(path, _decode(path, _read(path)))


def _check(path: Path, document: dict[str, Any]) -> Settings:
    if not document:
        # Or a file that a failed copy left empty would pass simulated values off as measured.
        raise HarmonicdError(f"{path}: the file sets nothing; `harmonicd config init` writes one")
    version = document.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise HarmonicdError(
            f"{path}: format: this file is for a newer harmonicd, as this one reads "
            f"format {FORMAT}; upgrade harmonicd"
        )
    try:
        return Settings.model_validate(document, context={"folder": path.absolute().parent})
    except ValidationError as error:
        lines = [f"{path}: {key}: {cause}" for key, cause in explain(error, _MAX_PROBLEMS)]
    if len(lines) > 1:
        lines.insert(0, "the configuration has several faults:")
    raise HarmonicdError("\n  ".join(map(_printable, lines)))


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except FileNotFoundError:
        raise HarmonicdError(f"{path}: no such file; `harmonicd config init` writes one") from None
    except OSError as error:
        raise HarmonicdError(f"{path}: cannot read the configuration: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise HarmonicdError(f"{path}: a configuration is at most 1 MiB; is this the right file?")
    return data


def _decode(path: Path, data: bytes) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = _decode_code_page(path, data)
    if "\0" in text:
        raise HarmonicdError(f"{path}: this is not a text file; a configuration is TOML")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML starts with an ASCII character, so a zero byte beside it is UTF-16 without a mark.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def _decode_code_page(path: Path, data: bytes) -> str:
    """Which code page it is cannot be known, and does not matter if only comments use it."""
    text = data.decode("ascii", errors="replace")
    try:
        if "\ufffd" not in str(_parse(path, re.sub(r"\r+\n?", "\n", text))):
            return text
    except HarmonicdError:
        if "\0" in text or "\ufffd" not in re.sub("#.*", "", text):
            return text
    raise HarmonicdError(f"{path}: the text is not in UTF-8 or UTF-16; save it as UTF-8")


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        if not _DEEP_KEY.search(re.sub(r"(?m)^[ \t]*+#.*", "", text)):
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise HarmonicdError(f"{path}: not valid TOML: {_syntax_fault(error, text)}") from None
    except (RecursionError, ValueError):
        pass
    raise HarmonicdError(f"{path}: nested too deeply, or a number is too long, for a configuration")


def _syntax_fault(error: tomllib.TOMLDecodeError, text: str) -> str:
    message = _printable(str(error) if len(str(error)) < 200 else f"…{str(error)[-200:]}")
    place = re.search(r"at line (\d+), column \d+\)$", message)
    line = text.split("\n")[int(place[1]) - 1 if place else -1][:100]
    if "overwrite" in message:
        message += "; the key or table is given twice"
    elif hints := [hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)]:
        message += f"; {hints[0]}"
    return f"{message}\n  {_printable(line.strip())}".rstrip()


def _printable(text: str) -> str:
    """The file's own text must not steer the terminal that shows it."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
