"""Runs harmonicd's commands in this process, which leaves the start out of their time."""

import contextlib
import sys
from functools import partial
from pathlib import Path

import click

from harmonicd import cli

from .signals import Signal
from .timing import Work

# For judge, 1 and 3 are verdicts.
RESULT_CODES = None, 0, 1, 3


def run_command(folder: Path, *arguments: object) -> Path:
    """Returns the file in `folder` that holds the command's stdout until the next command."""
    output, notes = folder / "stdout.txt", folder / "stderr.txt"
    # To overwrite a file makes ext4 write it to the disk when it is closed.
    output.unlink(missing_ok=True)
    sys.argv[1:] = map(str, arguments)
    with (
        output.open("w", encoding="utf-8") as out,
        notes.open("w", encoding="utf-8") as err,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            cli.main()
        except SystemExit as ending:
            code = ending.code
    if code not in RESULT_CODES:
        raise click.ClickException(notes.read_text(encoding="utf-8"))
    return output


def words(folder: Path, flags: str) -> list[object]:
    """Splits `flags`. A word such as `out.csv` becomes a file in the folder."""
    return [folder / word if word.startswith("out.") else word for word in flags.split()]


def analyzing(signal: Signal, *flags: object) -> Work:
    """Saves the signal now, and gives the work of analysing that file."""
    return partial(run_command, signal.folder, "analyze", *signal.arguments, *flags)


def judging(signal: Signal, standard: str, *flags: object) -> Work:
    test = f"--standard={standard}", *flags
    return partial(run_command, signal.folder, "judge", *signal.arguments, *test)
