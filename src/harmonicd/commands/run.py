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
from harmonicd.diagnostics import Diagnostic, Setting, as_flag
from harmonicd.errors import HarmonicdError

from .support.headings import HeadedCommand
from .support.input_options import INPUT_HEADINGS, RECORDING_FLAGS, Inputs, input_options
from .support.quick_fftw import load_fftw
from .support.stop_signals import on_stop_signal

if TYPE_CHECKING:
    from harmonicd.config.endpoints import Endpoints
    from harmonicd.daemon.console import Console
    from harmonicd.daemon.service import Daemon

_NEXT_STEPS: Final = {
    "watch": "follow the results",
    "dashboard": "see them in a browser",
    "status": "see how the daemon is doing",
}


@click.command(
    cls=HeadedCommand,
    headings={"Source and sockets": "--config --replay --publish --control", **INPUT_HEADINGS},
)
@click.option(
    "--replay",
    multiple=True,
    type=click.Path(path_type=Path),
    metavar="FILE...",
    help="Play a recording in real time, and stop at its end.",
)
@click.argument("more_files", nargs=-1, type=click.Path(path_type=Path), metavar="")
@click.option(
    "--publish", metavar="ENDPOINT", help=f"Where to publish.  [default: {DEFAULT_PUBLISH}]"
)
@click.option(
    "--control", metavar="ENDPOINT", help=f"Where to answer requests.  [default: {DEFAULT_CONTROL}]"
)
@input_options
def command(
    replay: tuple[Path, ...],
    more_files: tuple[Path, ...],
    publish: str | None,
    control: str | None,
    inputs: Inputs,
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
    from harmonicd.drivers.factory import make_source

    settings = inputs.settings()
    overrides = {"publish": publish, "control": control}
    endpoints = settings.endpoints.model_copy(
        update={key: value for key, value in overrides.items() if value is not None}
    )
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
    _serve(daemon, console, _Display(console, endpoints, notes))


class _Display:
    """Prints a recording's notes and, on a terminal, the status line and the next steps."""

    def __init__(
        self, console: "Console", endpoints: "Endpoints", notes: Sequence[Diagnostic]
    ) -> None:
        self._console: Final = console
        self._endpoints: Final = endpoints
        self._notes: Final = notes
        self._notes_shown = 0
        self._advised = not console.interactive

    def __call__(self, status: Status | None) -> None:
        for note in self._notes[self._notes_shown :]:
            self._console.say(note.worded(as_flag))
            self._notes_shown += 1
        if status is not None and status.windows and not self._advised:
            self._advised = True
            self._advise()
        self._console.show(status)

    def _advise(self) -> None:
        publish, control = self._endpoints.publish, self._endpoints.control
        flags = "" if publish == DEFAULT_PUBLISH else f" --publish {publish}"
        flags += "" if control == DEFAULT_CONTROL else f" --control {control}"
        flags = flags.replace("//*:", "//127.0.0.1:")
        if self._endpoints.secret_key_file is not None:
            flags += " --server-key FILE --client-key FILE"
        # The quick start does not activate its environment, so `harmonicd` may not be on the PATH.
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        program = "harmonicd" if shutil.which("harmonicd") else f"{python} -m harmonicd"
        steps = (
            f"  {program} {name + flags:<{10 + len(flags)}} # {purpose}"
            for name, purpose in _NEXT_STEPS.items()
        )
        for line in ("", "In another terminal, try:", *steps, "Ctrl-C stops the daemon.", ""):
            self._console.say(line)


def _serve(daemon: "Daemon", console: "Console", display: _Display) -> None:
    from harmonicd.daemon.threads import ThreadDied, failure_text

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
