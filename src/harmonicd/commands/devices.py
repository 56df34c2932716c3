"""`harmonicd devices`: lists the NI devices."""

import dataclasses
import json

import click

from harmonicd.drivers.ni.inventory import list_devices

from .support.options import Flag


@click.command()
@Flag("--json", "Print one JSON object.", name="as_json")
def command(as_json: bool) -> None:
    """List NI cards and modules, with their inputs, rates and ranges.

    Use the listed names in a configuration, for `input` and `terminal`. This needs NI's
    driver, NI-DAQmx, and does not disturb a running daemon.
    """
    devices = list_devices()
    if as_json:
        click.echo(json.dumps({"schema": 1, "devices": list(map(dataclasses.asdict, devices))}))
    elif devices:
        click.echo("\n\n".join(map(str, devices)))
    if not devices:
        click.echo(
            "NI-DAQmx is installed, but finds no device. Check the cable and power. On Linux, "
            "check also that NI supports the device there: many USB devices run on Windows only.",
            err=True,
        )
