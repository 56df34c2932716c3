"""Prints a command's result, notes or error. A closed pipe (`| head`) keeps the exit code."""

import errno
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import click

from harmonicd.common.endpoints import is_this_machine
from harmonicd.common.formatting import printable
from harmonicd.diagnostics import Diagnostic, as_flag


def is_closed_pipe(error: OSError) -> bool:
    """Whether the error means a closed pipe. Windows reports that as an invalid argument."""
    on_windows = os.name == "nt" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def discard_output() -> None:
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def print_result(text: str | bytes, newline: bool = True) -> None:
    """Print to stdout. If the pipe has closed, discard this and all later output."""
    try:
        click.echo(text, nl=newline)
    except OSError as error:
        if not is_closed_pipe(error):
            raise
        discard_output()


def print_notes(notes: Iterable[Diagnostic]) -> None:
    for note in notes:
        click.echo(printable(note.worded(as_flag)), err=True)


def shell_word(path: Path | str) -> str:
    """A path as it must be typed in a command."""
    import shlex
    import subprocess

    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))


def fail(message: str, code: int = 2) -> NoReturn:
    click.echo(f"Error: {message}", err=True)
    sys.exit(code)


def warn_if_open(address: str) -> None:
    """For a server without passwords, which listens on this address."""
    if not is_this_machine(address):
        click.echo(
            "It has no authentication: anyone who reaches the port can read the results.", err=True
        )
