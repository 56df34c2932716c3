"""`harmonicd status`: prints the daemon's status record."""

import click
import msgspec

from harmonicd.client import Status
from harmonicd.common.formatting import count, flicker_levels, printable

from .support.connection_options import Connection, connection_options, require_control
from .support.options import Flag


@click.command()
@Flag("--json", "Print the status record as one line of JSON.", name="as_json")
@connection_options
def command(as_json: bool, connection: Connection) -> None:
    """Show what the daemon is doing: source, lock, counts, load and the last error."""
    require_control(connection)
    status = connection.status()
    if as_json:
        click.echo(msgspec.json.encode(status))
        return
    for label, text in _rows(status).items():
        click.echo(f"{label:<14}{printable(text or '-')}")


def _rows(status: Status) -> dict[str, str | None]:
    rate_hz, ppm, latency_s = status.sample_rate_hz, status.clock_error_ppm, status.latency_s
    minutes, seconds = divmod(int(status.uptime_s), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    clock = "not measured" if ppm is None else f"{ppm:+.1f} ppm against the host"
    reference = f", to {status.reference}" if status.reference else ""
    return {
        "State": status.state,
        "Health": status.summary() if status.reason else status.health,
        "Source": status.source,
        "Channels": " ".join(status.channels),
        **({"Filter delays": delays} if (delays := _filter_delays(status)) else {}),
        "Sample rate": None if rate_hz is None else f"{rate_hz:.10g} S/s",
        "Lock": f"locked at {status.frequency_hz:.4f} Hz{reference}"
        if status.locked
        else "unlocked",
        "Windows": f"{status.windows}, of which {status.flagged_windows} flagged",
        "Events": ", ".join(count(n, k.replace("_", " ")) for k, n in status.events.items())
        or "none",
        "Last event": status.last_event and f"{status.last_event} ({status.last_event_time})",
        "Flicker": flicker_levels(status.flicker),
        "Gaps": str(status.gaps),
        "Lost samples": str(status.lost_samples),
        "Source faults": str(status.faults),
        "Buffer fill": f"{100 * status.buffer_fill:.1f} %",
        "Load": f"{100 * status.load:.1f} % of one core",
        "Latency": None if latency_s is None else f"{1000 * latency_s:.0f} ms",
        "Sample clock": f"{clock}; {status.clock_steps} steps in the timestamps",
        "Subscribers": f"{status.subscribers}; {status.dropped_subscribers} dropped for stalling",
        "Uptime": (f"{days} d " if days else "") + f"{hours:02}:{minutes:02}:{seconds:02}",
        "Run": f"{status.run}, harmonicd {status.version}",
        "Last error": status.last_error and f"{status.last_error} ({status.last_error_time})",
    }


def _filter_delays(status: Status) -> str:
    names: dict[str, list[str]] = {}
    for channel in status.inputs:
        if origin := channel.get("delay_from"):
            corrected = ", corrected by delay_s" if channel["settings"].get("delay_s") else ""
            names.setdefault(origin + corrected, []).append(channel["name"])
    return "; ".join(f"{' '.join(group)} from {origin}" for origin, group in names.items())
