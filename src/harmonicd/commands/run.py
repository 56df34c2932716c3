"""`harmonicd run`: starts the daemon."""

import logging
import os
import shutil
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Final

import click

from harmonicd.client import DEFAULT_CONTROL, DEFAULT_PUBLISH, Status
from harmonicd.diagnostics import Diagnostic, HarmonicdError, Setting, as_flag

from .support.input_options import INPUT_HEADINGS, RECORDING_FLAGS, Inputs, input_options, load_fftw
from .support.options import PATH, Flag, HeadedCommand
from .support.stop_signals import on_stop_signal

if TYPE_CHECKING:
    from harmonicd.config.endpoints import Endpoints

_NEXT_STEPS: Final = {
    "watch": "follow the results",
    "dashboard": "see them in a browser",
    "status": "see how the daemon is doing",
}


@click.command(
    cls=HeadedCommand,
    headings={"Source and sockets": "--config --replay --publish --control", **INPUT_HEADINGS},
)
@Flag(
    "--replay FILE...",
    "Play a recording in real time, and stop at its end.",
    multiple=True,
    type=PATH,
)
@click.argument("more_files", nargs=-1, type=PATH, metavar="")
@Flag("--publish ENDPOINT", f"Where to publish.  [default: {DEFAULT_PUBLISH}]")
@Flag("--control ENDPOINT", f"Where to answer requests.  [default: {DEFAULT_CONTROL}]")
@input_options
def command(
    replay: tuple[Path, ...], more_files: tuple[Path, ...], inputs: Inputs, **addresses: str | None
) -> None:
    """Measure, and publish every window, until Ctrl-C or SIGTERM.

    With no arguments this measures a simulated three-phase bench. For a card, write a file with
    `harmonicd config init` and give it with --config.

    Exits with 0 when stopped, 2 for a wrong setting or a port in use, and 1 for an internal error.
    After a fault of the card, the daemon does not exit. It tries again until the card works.

    \b
    Examples:
      harmonicd run --config bench.toml
      harmonicd run --replay mains.tdms
    """
    if more_files and not replay:
        raise click.UsageError(f"give {more_files[0]} with --replay, or with --config")
    given = (as_flag(Setting(name)) for name in inputs.values)
    if not replay and (flags := [flag for flag in given if flag in RECORDING_FLAGS]):
        raise click.UsageError(
            f"{flags[0]} is for --replay; a live source's channels and rate are set in --config"
        )
    # Until the daemon exists, there is nothing to clean up.
    on_stop_signal(lambda: os._exit(0))

    load_fftw()
    from harmonicd.config.sources import SimulatedSource
    from harmonicd.daemon.console import Console
    from harmonicd.daemon.net.security import check_endpoints
    from harmonicd.daemon.replay import Paced
    from harmonicd.daemon.service import Daemon
    from harmonicd.daemon.threads import ThreadDied, failure_text
    from harmonicd.drivers.factory import make_source

    settings = inputs.settings()
    overrides = {key: value for key, value in addresses.items() if value is not None}
    endpoints = settings.endpoints.model_copy(update=overrides)
    check_endpoints(endpoints)
    console = Console()
    logging.basicConfig(level=logging.WARNING, handlers=[console])
    logging.getLogger("harmonicd").setLevel(logging.INFO)
    logging.captureWarnings(True)

    notes: Sequence[Diagnostic] = ()
    if replay:
        recording = inputs.open([*replay, *more_files])
        daemon = Daemon(Paced(recording), inputs.analysis(recording), endpoints)
        notes = recording.notes
    else:
        paced = not isinstance(settings.source, SimulatedSource) or settings.source.paced
        daemon = Daemon(make_source(settings), inputs.analysis(), endpoints, paced=paced)
    notes_shown, next_steps = 0, _next_steps(endpoints) if console.interactive else []

    def display(status: Status | None) -> None:
        """Print a recording's new notes and, on a terminal, the next steps and the status line."""
        nonlocal notes_shown
        for note in notes[notes_shown:]:
            console.say(note.worded(as_flag))
            notes_shown += 1
        while next_steps and status and status.windows:
            console.say(next_steps.pop(0))
        console.show(status)

    on_stop_signal(daemon.stop)
    code, failure = 0, None
    try:
        daemon.run(display)
    except (HarmonicdError, ThreadDied) as error:
        code, failure = 1 if isinstance(error, ThreadDied) else 2, error
    display(None)
    if failure is not None:
        console.fail(failure_text(failure))
    # Python cannot shut down safely while a thread is inside a driver or the compiler.
    if any(thread.name in ("source", "sync", "worker") for thread in threading.enumerate()):
        os._exit(code)
    sys.exit(code)


def _next_steps(endpoints: "Endpoints") -> list[str]:
    """The lines that say how to reach this daemon from another terminal."""
    flags = "" if endpoints.publish == DEFAULT_PUBLISH else f" --publish {endpoints.publish}"
    flags += "" if endpoints.control == DEFAULT_CONTROL else f" --control {endpoints.control}"
    flags = flags.replace("//*:", "//127.0.0.1:")
    if endpoints.secret_key_file is not None:
        flags += " --server-key FILE --client-key FILE"
    # The quick start does not activate its environment, so `harmonicd` may not be on the PATH.
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    program = "harmonicd" if shutil.which("harmonicd") else f"{python} -m harmonicd"
    steps = (
        f"  {program} {name + flags:<{10 + len(flags)}} # {purpose}"
        for name, purpose in _NEXT_STEPS.items()
    )
    return ["", "In another terminal, try:", *steps, "Ctrl-C stops the daemon.", ""]
