"""For commands whose exit code is a verdict, which `| head` must not change."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def is_closed_pipe(error: OSError) -> bool:
    """Windows calls it an invalid argument."""
    on_windows = os.name == "nt" and error.errno == errno.EINVAL and not error.filename
    return on_windows or isinstance(error, BrokenPipeError)


def discard_output() -> None:
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def reader_may_leave() -> Iterator[None]:
    """Drop the rest of the output if its pipe closes, now and at the last flush."""
    try:
        yield
    except OSError as error:
        if not is_closed_pipe(error):
            raise
        discard_output()
