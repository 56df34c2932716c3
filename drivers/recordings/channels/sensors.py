"""From a column's values to volts or amperes: its unit, the user's scale, and a sensors file."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from harmonicd.common.formatting import count
from harmonicd.dsp.setup import Channel
from harmonicd.errors import require

from ..table import printable
from .choice import Pick
from .names import electrical_unit

if TYPE_CHECKING:
    from harmonicd.config.channels import ChannelSettings


class Scaled(NamedTuple):
    """The channel's samples are the column's × `factor` + `offset`."""

    channel: Channel
    factor: float
    offset: float
    note: str


def scales_of(picks: Sequence[Pick], quantity: str, given: Sequence[float]) -> dict[str, float]:
    """By channel. One factor serves them all."""
    names = [pick.name for pick in picks if pick.quantity == quantity]
    require(
        len(given) in (1, len(names)),
        f"--{quantity}-scale is given {len(given)} times, for {count(len(names), quantity)}; give "
        f"it once for all, or once for each: {', '.join(names) or 'there are none'}",
    )
    return dict(zip(names, [*given] * len(names), strict=False))


def scale(pick: Pick, given: float, sensor: "ChannelSettings | None", lag_s: float) -> Scaled:
    column = pick.entry.column
    size, note = _unit(pick, given, explain=sensor is None)
    channel = column.stored or Channel(pick.name, pick.quantity, column.delay_s, clip=column.clip)
    # One of our own captures has had these applied already.
    applied = channel.settings
    old_scale, old_offset = applied.get("scale", 1.0), applied.get("offset", 0.0)
    if sensor is None:
        factor, offset, delay_s = size * given, 0.0, channel.delay_s
        settings = applied | {"scale": old_scale * given} if given != 1 else dict(applied)
        settings.update(
            {k: given * applied[k] for k in ("offset", "nominal_scale") if k in applied}
        )
        nominal = channel.nominal and channel.nominal * abs(factor)
    else:
        total = sensor.scale * (1 if given == 1 else given / (sensor.nominal_scale or 1))
        factor = size * total / old_scale
        offset = sensor.offset - factor * old_offset
        delay_s = channel.delay_s - applied.get("delay_s", 0.0) + sensor.delay_s
        own = sensor.to_channel()
        settings, nominal = own.settings | {"scale": total}, own.nominal
        settings |= {"nominal_scale": given} if given != 1 else {}
        channel = replace(channel, correction=own.correction)
        note += f"; its scale is {total:.7g} in all (by --sensors)"
    ends = [end * factor + offset for end in channel.clip or ()]
    channel = replace(
        channel,
        name=pick.name,
        quantity=pick.quantity,
        delay_s=delay_s - lag_s,
        nominal=nominal,
        clip=(min(ends), max(ends)) if ends else None,
        settings=settings,
        connection=pick.connection or channel.connection,
    )
    remark = f"; {column.remark}" if column.remark else ""
    source = f"channel {pick.entry.number}, {pick.entry.label}"
    note = printable(f"{pick.name} is {source}: {pick.reason}; {note}{remark}.")
    return Scaled(channel, factor, offset, note)


def _unit(pick: Pick, given: float, explain: bool) -> tuple[float, str]:
    """The size of the column's unit in V or A, with the words that say so."""
    column, voltage = pick.entry.column, pick.quantity == "voltage"
    target = "V" if voltage else "A"
    quantity, size = electrical_unit(column.unit) or (None, 1.0)
    if quantity == pick.quantity:
        unit = f"in {column.unit}" + (f", converted to {target}" if size != 1 else "")
    else:
        unit = f"in {column.unit}" if column.unit else "no unit given"
        if size != 1:
            unit += f", converted to {'A' if voltage else 'V'}"
        if given == 1 and explain:
            unit += f", taken as {target} (--{pick.quantity}-scale gives a factor)"
    if given != 1:
        unit += f", multiplied by {given:g} (--{pick.quantity}-scale)"
    return size, unit


def unmatched(picks: Sequence[Pick], sensors: "Sequence[ChannelSettings]") -> Iterator[str]:
    """A note on the channels that a sensors file leaves out. One that cannot fit is refused."""
    quantities = {pick.name: pick.quantity for pick in picks}
    for sensor in sensors:
        require(
            quantities.get(sensor.name, sensor.quantity) == sensor.quantity,
            f"--sensors has {sensor.name} as a {sensor.quantity}, and the recording has not; "
            "correct its name or quantity",
        )
    left = [name for name in quantities if all(sensor.name != name for sensor in sensors)]
    require(
        not sensors or len(left) < len(picks),
        f"--sensors names none of the recording's channels; name them {', '.join(left)}",
    )
    if sensors and left:
        yield f"The sensors file has no entry for {', '.join(left)}."
