"""A calibration as [[channels]] tables: the settings that it ran under, with the errors undone."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .result import Calibration, ChannelError


def channels_toml(found: Calibration, inputs: Iterable[Mapping[str, Any]]) -> str:
    lines = [f"# From `harmonicd calibrate --{found.method}`."]
    lines += [f"# {' '.join(filter(str.isprintable, note.split()))}" for note in found.notes]
    lines.append(
        "# Give this file with --sensors, or put it in place of a configuration's channels."
    )
    for each in inputs:
        table = {"name": "", "quantity": ""} | dict(each["settings"])
        table |= {"name": each["name"], "quantity": each["quantity"]}
        table.setdefault("nominal_scale", table.get("scale", 1.0))
        if (error := found.channels.get(each["name"])) and error.reference != each["name"]:
            table |= _undone(table, each["correction"], error)
        lines += ["", "[[channels]]", *(f"{key} = {_value(own)}" for key, own in table.items())]
    return "\n".join(lines) + "\n"


def _undone(table: dict[str, Any], correction: list[Any], error: ChannelError) -> dict[str, Any]:
    gain, scale = error.gain or 1.0, table.get("scale", 1.0)
    changed = {"offset": (table.get("offset", 0.0) - (error.offset or 0.0)) / gain}
    if error.delay_s is not None:
        changed |= {"scale": scale / gain, "delay_s": table.get("delay_s", 0.0) + error.delay_s}
    if error.correction:
        new = np.array([(row.frequency_hz, row.gain, row.phase_deg) for row in error.correction]).T
        old = np.array(correction or [(new[0, 0], 1.0, 0.0)]).T
        changed["correction"] = [
            {
                "frequency_hz": hz,
                "gain": np.interp(hz, new[0], new[1]) * np.interp(hz, old[0], old[1]),
                "phase_deg": np.interp(hz, new[0], new[2]) + np.interp(hz, old[0], old[2]),
            }
            for hz in np.unique(np.round([*new[0], *old[0]], 3))[:1000]
        ]
    return changed


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_value(own)}' for key, own in value.items())} }}"
    if isinstance(value, list):
        return "[\n" + "".join(f"    {_value(each)},\n" for each in value) + "]"
    if isinstance(value, float):
        return repr(float(f"{value:z.9g}"))
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
