"""Handles a closed output pipe, so that `| head` does not change a command's exit code."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def is_closed_pipe(error: OSError) -> bool:
    """Whether the error means a closed pipe. Windows reports that as an invalid argument."""
    on_windows = os.name == "nt" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def discard_output() -> None:
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def reader_may_leave() -> Iterator[None]:
    """If the output pipe closes, discard the rest of the output, including the flush at exit."""
    try:
        yield
    except OSError as error:
        if not is_closed_pipe(error):
            raise
        discard_output()
