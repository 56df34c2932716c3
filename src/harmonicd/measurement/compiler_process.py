"""Has another process compile the kernels that the cache lacks.

numba never frees the 300 MB that compiling takes, and a daemon runs for months.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import cache
from importlib import import_module
from subprocess import DEVNULL, PIPE, Popen
from typing import Any

from harmonicd.common.compiling import FILL_CACHE


@contextmanager
def compiling_in_own_process() -> Iterator[None]:
    """For this thread. The process starts only if it is needed. If it fails, this one compiles."""
    with ExitStack() as stack:

        @cache
        def child() -> Popen[bytes]:
            command = [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"]
            return stack.enter_context(
                Popen(command, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
            )

        def fill_cache(function: Callable[..., Any], signature: object) -> None:
            requests, answers = child().stdin, child().stdout
            assert requests and answers
            requests.write(pickle.dumps((function.__module__, function.__name__, signature)))
            answers.read(1)

        stack.callback(FILL_CACHE.reset, FILL_CACHE.set(fill_cache))
        yield


def _serve() -> None:
    """The other process's program. It ends when its input is closed, as by the daemon's death."""
    answers = sys.stdout.buffer
    with suppress(EOFError), redirect_stdout(sys.stderr):
        while True:
            module, name, signature = pickle.load(sys.stdin.buffer)
            getattr(import_module(module), name).compile(signature)
            answers.write(b".")
            answers.flush()
