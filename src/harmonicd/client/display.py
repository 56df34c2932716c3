"""Records as a prompt and a notebook show them: briefly, and with their flags."""

from html import escape
from typing import Any, Final

from msgspec import Struct

_MOST_CHARACTERS: Final = 300
_FIRST: Final = (
    "verdict",
    "title",
    "seq",
    "interval",
    "kind",
    "flags",
    "frequency_hz",
    "rms",
    "unit",
    "thd_percent",
)
_TRIVIAL: Final = ("schema", "run")


def _value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Struct):
        rms = getattr(value, "rms", None)
        return "…" if rms is None else f"{rms:.5g} {getattr(value, 'unit', '')}".rstrip()
    if isinstance(value, dict) and len(value) <= 8:
        return "{" + ", ".join(f"{key!r}: {_value(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | dict | bytes) and len(value) > 6:
        return f"<{len(value)} {'bytes' if isinstance(value, bytes) else 'values'}>"
    return f"[{', '.join(map(_value, value))}]" if isinstance(value, list) else repr(value)


def brief(record: Struct) -> str:
    fields = record.__struct_fields__
    names = dict.fromkeys(name for name in (*_FIRST, "channels", *fields) if name in fields)
    parts = []
    for name in names:
        value = getattr(record, name)
        if name == "flags" or not (name in _TRIVIAL or value is None or value in ([], {})):
            parts.append(f"{name}={_value(value)}")
            if len(", ".join(parts)) > _MOST_CHARACTERS:
                parts[-1] = "…"
                break
    return f"{type(record).__name__}({', '.join(parts)})"


def html_table(caption: str, rows: list[list[object]]) -> str:
    """The first row is the heading."""

    def cell(value: object) -> str:
        return (
            ""
            if value is None
            else escape(_value(value) if isinstance(value, float) else str(value))
        )

    lines = (
        "<tr>" + "".join(f"<{tag}>{cell(value)}</{tag}>" for value in row) + "</tr>"
        for row, tag in zip(rows, ["th", *["td"] * len(rows)], strict=False)
    )
    return f"<table><caption>{escape(caption)}</caption>{''.join(lines)}</table>"
