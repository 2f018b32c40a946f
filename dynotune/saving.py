"""Writes the files that users ask for."""

import contextlib
import io
import os
import shutil
from pathlib import Path
from typing import IO

from controller.journal import FILE_NAME, LOCK_NAME
from drivers.files.errors import InputError


def save(path: Path, content: bytes | IO[bytes]) -> None:
    """Replace a file whole or not at all, and never a journal."""
    target = Path(os.path.realpath(path))
    if target.name.lower().startswith((FILE_NAME, LOCK_NAME)):
        raise InputError(f"{path} is the name of a journal; choose another")
    draft = target.parent / f".dynotune-{os.getpid()}"
    try:
        if path.exists() and not path.is_file():  # A pipe or a device is written to, not replaced.
            _write(path, content)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        _write(draft, content)
        draft.replace(target)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _write(path: Path, content: bytes | IO[bytes]) -> None:
    with path.open("wb") as file:
        shutil.copyfileobj(io.BytesIO(content) if isinstance(content, bytes) else content, file)
