"""Atomic writes: a file appears complete or not at all."""

import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from harmonicd.diagnostics import HarmonicdError


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    if not path.parent.is_dir():
        raise HarmonicdError(f"cannot write {path}: there is no folder {path.parent}; make it")
    if not path.exists():
        if not os.access(path.parent, os.W_OK):
            raise HarmonicdError(f"cannot write {path}: permission denied; choose another place")
        return
    if not path.is_file():
        raise HarmonicdError(f"cannot write {path}: it is not an ordinary file; give another name")
    if any(other.exists() and path.samefile(other) for other in inputs):
        raise HarmonicdError(f"{path} is also an input; give the output another name")
    if not os.access(path, os.W_OK):
        raise HarmonicdError(
            f"cannot write {path}: it is read-only; allow writing or give another name"
        )


@contextmanager
def replacing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[BinaryIO]:
    """Open a temporary file, which replaces `path` only if the block ends without an error."""
    check_target(path, inputs)
    target = path.resolve()
    draft = target.with_name(f".harmonicd-{os.urandom(6).hex()}.part")
    with writing(path):
        file = draft.open("xb")
    try:
        yield file
        with writing(path):
            file.flush()
            # Otherwise a power cut could leave an empty file in the place of the old one.
            os.fsync(file.fileno())
            file.close()
            with suppress(OSError):
                shutil.copymode(target, draft)
            draft.replace(target)
    finally:
        with suppress(OSError):
            file.close()
        draft.unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    """Delete the temporary files of killed processes. One under a minute old may be in use."""
    for draft in folder.glob(".harmonicd-*.part"):
        with suppress(OSError):
            if draft.stat().st_mtime < time.time() - 60:
                draft.unlink()


def write_whole(path: Path, content: bytes) -> None:
    """Write `content` to `path` atomically."""
    with replacing(path) as file, writing(path):
        file.write(content)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into a message that names `path`, not the temporary file."""
    try:
        yield
    except OSError as error:
        cure = "make room or choose another place"
        if isinstance(error, PermissionError):
            cure = "if it is open in another program, such as Excel, close it; or give another name"
        raise HarmonicdError(f"cannot write {path}: {error.strerror or error}; {cure}") from error
